"""LibreView's CSV. Its words follow the account's language; its columns keep their places."""

import re

import numpy as np

from device_adapters.exports.cells import Header, is_blank
from device_adapters.exports.formats._columns import Column, Columns
from device_adapters.exports.formats._named import Named
from device_adapters.exports.found import Found

# A scan is the sensor's value of that moment, which its smoothed history then replaces.
# Among the history it would give false slopes, and weigh the times at which the person worried.
SCAN_FILLS_GAP_S = 15 * 60.0
# Each column's English name and its place.
_PLACES = {
    "time": (".*timestamp.*|time", 2),
    "record": ("recordtype", 3),
    "glucose": (".*historicglucose.*", 4),
    "scan": (".*scanglucose.*", 5),
    "rapid": ("rapidactinginsulin.*", 7),
    "carbs": ("carbohydratesgrams", 9),
    "servings": ("carbohydratesservings", 10),
    "long": ("longactinginsulin.*", 12),
    "meter": ("stripglucose.*", 14),
    "for_meal": ("mealinsulin.*", 16),
    "correction": ("correctioninsulin.*", 17),
    "change": ("userchangeinsulin.*", 18),
}


def _in_place(header: Header) -> bool:
    """In any language, a one-digit record type comes before the first two columns of glucose."""
    units = [header.unit(column) for column in range(6)]
    types = [bool(re.fullmatch(r"\W*\d([.,]0+)?\W*", cell)) for cell in header.cells(3)]
    return (
        not any(units[:4]) and units[4] is not None and units[4] == units[5] and 2 * sum(types) >= len(types)
    )


class LibreView(Named):
    NAME = "LibreView"
    UNIT = 1.0
    EMPTY_ROW = "a note or an event, with no glucose, insulin or grams"
    REPEATS = "(non|nicht|no|niet|icke).*"  # marks that something was taken, with no amount
    historic, scan, strip = Column("glucose"), Column("scan"), Column("meter")
    rapid, long, carbs, servings = Column("rapid"), Column("long"), Column("carbs"), Column("servings")
    calculator = Columns(list, "for_meal", "correction", "change")

    def __init__(self, header: Header, found: Found) -> None:
        self.historic_s: list[float] = []
        self.scans: list[tuple[float, float, int]] = []
        super().__init__(header, found)

    @classmethod
    def columns(cls, header: Header) -> dict[str, int]:
        at = cls._places(header)
        if min(at["time"], at["record"], at["glucose"]) >= 0:
            return at
        at = {meaning: place for meaning, (_, place) in _PLACES.items() if place < len(header.keys)}
        return at | {"ketone": 15 if len(header.keys) > 15 else -1} if _in_place(header) else {}

    @classmethod
    def _places(cls, header: Header) -> dict[str, int]:
        return {meaning: header.matching(name) for meaning, (name, _) in _PLACES.items()}

    def reading(self, time_s: float, glucose_mg_dl: float, label: str) -> None:
        self.found.reading(time_s, glucose_mg_dl)
        self.historic_s.append(time_s)

    def amounts(self, time_s: float, cells: list[str]) -> bool:
        parts = (self.number(cells[part]) or 0 for part in self.calculator)
        self.found.bolus(time_s, units := self.number(cells[self.rapid]) or round(sum(parts), 3))
        if (scan := self.glucose_mg_dl(cells[self.scan], self.unit or 1.0)) is not None:
            self.scans.append((time_s, scan, self.line))
        if servings := is_blank(cells[self.carbs]) and not is_blank(cells[self.servings]):
            self.found.skip("the food is in servings, whose size the file does not give")
        return super().amounts(time_s, cells) or bool(units or scan is not None or servings)

    def finish(self, newest_first: bool) -> None:
        historic_s = np.sort(self.historic_s)
        for time_s, glucose, line in self.scans:
            self.found.where = ("line", line)
            start, end = historic_s.searchsorted([time_s - SCAN_FILLS_GAP_S, time_s + SCAN_FILLS_GAP_S])
            if end > start:
                self.found.skip("a scan, where the sensor's history has a reading within 15 minutes")
            else:
                self.found.reading(time_s, glucose)
        super().finish(newest_first)
