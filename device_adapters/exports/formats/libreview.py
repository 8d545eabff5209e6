"""LibreView's CSV. Its words follow the account's language; its columns keep their places."""

import numpy as np

from device_adapters.exports.cells import Header, is_blank
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.found import FINGER_STICK, LONG_ACTING

# A scan is the sensor's value of that moment, which its smoothed history then replaces.
# Among the history it would give false slopes, and weigh the times at which the person worried.
SCAN_FILLS_GAP_S = 15 * 60.0
# Each column's English name, and its place counted from the historic glucose.
_PLACES = {
    "Timestamp": -2,
    "Record Type": -1,
    "Scan Glucose": 1,
    "Rapid-Acting Insulin": 3,
    "Carbohydrates (grams)": 5,
    "Carbohydrates (servings)": 6,
    "Long-Acting Insulin": 8,
    "Strip Glucose": 10,
    "Meal Insulin": 12,
    "Correction Insulin": 13,
    "User Change Insulin": 14,
}


def _in_place(header: Header) -> bool:
    """In any language, the fifth and sixth columns are glucose in one unit, and the first four are not."""
    units = [header.unit(column) for column in range(6)]
    return not any(units[:4]) and units[4] is not None and units[4] == units[5]


class LibreView(TableFormat):
    NAME = "LibreView"

    @staticmethod
    def matches(header: Header) -> bool:
        return (header.has("Record Type") and header.holding("Historic Glucose") >= 0) or _in_place(header)

    def locate(self, header: Header) -> None:
        if header.has("Record Type"):
            self.historic = header.holding("Historic Glucose")
            columns = [header.holding(name, without=["Non-numeric"]) for name in _PLACES]
            columns[0] = max(columns[0], header.named("Time"))
        else:
            self.historic = 4
            columns = [4 + place if 4 + place < len(header.keys) else -1 for place in _PLACES.values()]
        self.time, _, self.scan, self.rapid, self.carbs, self.servings, self.long, self.strip = columns[:8]
        self.calculator = columns[8:]
        self.unit = header.unit(self.historic) or 1.0
        self.historic_s: list[float] = []
        self.scans: list[tuple[float, float, int]] = []

    def row(self, time_s: float, cells: list[str]) -> None:
        if (glucose := self.glucose_mg_dl(cells[self.historic], self.unit)) is not None:
            self.found.reading(time_s, glucose)
            self.historic_s.append(time_s)
            return
        scan, carbs_g = self.glucose_mg_dl(cells[self.scan], self.unit), self.number(cells[self.carbs])
        units = self.number(cells[self.rapid]) or round(
            sum(self.number(cells[part]) or 0 for part in self.calculator), 3
        )
        self.found.bolus(time_s, units)
        self.found.meal(time_s, carbs_g)
        if scan is not None:
            self.scans.append((time_s, scan, self.line))
        elif not is_blank(cells[self.long]):
            self.found.skip(LONG_ACTING)
        elif not is_blank(cells[self.strip]):
            self.found.skip(FINGER_STICK)
        elif not carbs_g and not is_blank(cells[self.servings]):
            self.found.skip("the food is in servings, whose size the file does not give")
        elif not (units or carbs_g):
            self.found.skip("a note or an event, with no glucose, insulin or grams")

    def finish(self, newest_first: bool) -> None:
        historic_s = np.sort(self.historic_s)
        for time_s, glucose, line in self.scans:
            self.found.where = ("line", line)
            start, end = historic_s.searchsorted([time_s - SCAN_FILLS_GAP_S, time_s + SCAN_FILLS_GAP_S])
            if end > start:
                self.found.skip("a scan, where the sensor's history has a reading within 15 minutes")
            else:
                self.found.reading(time_s, glucose)
