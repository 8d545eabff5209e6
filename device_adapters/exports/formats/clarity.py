"""Dexcom Clarity's CSV. Its words follow the account's language; its columns keep their places."""

from device_adapters.exports.cells import Header, is_blank, key
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.found import FINGER_STICK, LONG_ACTING

_TIME = ("Thh:mm:ss", "Ttt:mm:ss", "Tuu:mm:ss")
_LONG = ("long", "lang", "lent", "prolong", "basal", "pitka")
_FAST = ("fast", "rapid", "schnell", "kurz", "snel", "snabb", "hurtig", "nopea")
_CALIBRATION = ("calib", "kalib", "etalon", "bloodglucose", "finger")


class Clarity(TableFormat):
    NAME = "Dexcom Clarity"

    @staticmethod
    def matches(header: Header) -> bool:
        timed = header.holding(*_TIME) >= 0 or (header.holding("Timestamp") >= 0 and header.has("Event Type"))
        return timed and header.holding("mg/dL", "mmol/L") >= 0

    def locate(self, header: Header) -> None:
        self.time = header.holding(*_TIME, "Timestamp")
        self.glucose = header.holding("mg/dL", "mmol/L", without=["Lmin"])
        self.unit = header.unit(self.glucose) or 1.0
        in_place = self.glucose == self.time + 6 and len(header.keys) >= self.time + 12

        def column(name: str, after_time: int) -> int:
            named = header.holding(name)
            return self.time + after_time if named < 0 and in_place else named

        self.event, self.subtype = column("Event Type", 1), column("Event Subtype", 2)
        self.insulin, self.carbs = column("Insulin Value", 7), column("Carb Value", 8)
        self.counter = column("Transmitter Time", 11)
        self.unlabelled: list[tuple[float, float, int]] = []

    def when(self, cells: list[str]) -> str | None:
        """The rows about the person, the device and its alert thresholds have no time."""
        settings = key(cells[self.event]) != "egv" and is_blank(cells[self.time])
        return None if settings else cells[self.time]

    def row(self, time_s: float, cells: list[str]) -> None:
        event, subtype = key(cells[self.event]), key(cells[self.subtype])
        if any(word in event for word in _CALIBRATION):
            self.found.skip(FINGER_STICK)
        elif event == "egv" or self.event < 0 or not is_blank(cells[self.counter]):
            glucose = self.glucose_mg_dl(cells[self.glucose], self.unit)
            if is_blank(cells[self.glucose]):
                glucose = self.glucose_mg_dl(subtype, self.unit)
            if glucose is None:
                self.found.skip_blank("the reading is blank")
            self.found.reading(time_s, glucose)
        elif units := self.number(cells[self.insulin]):
            if any(word in subtype for word in _LONG):
                self.found.skip(LONG_ACTING)
            elif any(word in subtype for word in _FAST):
                self.found.bolus(time_s, units)
            else:
                self.unlabelled.append((time_s, units, self.line))
        elif carbs_g := self.number(cells[self.carbs]):
            self.found.meal(time_s, carbs_g)
        else:
            self.found.skip(
                "the event is not a sensor reading, insulin or food", repr(cells[self.event][:40])
            )

    def finish(self, newest_first: bool) -> None:
        self.found.injections(self.unlabelled)
