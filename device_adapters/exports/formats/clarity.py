"""Dexcom Clarity's CSV. Its words follow the account's language; its columns keep their places."""

from device_adapters.exports.cells import Header, is_blank, key
from device_adapters.exports.formats import _words
from device_adapters.exports.formats._columns import Column
from device_adapters.exports.formats._named import Named
from device_adapters.exports.found import FINGER_STICK

_TIME = ("Thh:mm:ss", "Ttt:mm:ss", "Tuu:mm:ss")
# Each column's English name, and its place counted from the time.
_PLACES = {
    "event": ("Event Type", 1),
    "subtype": ("Event Subtype", 2),
    "insulin": ("Insulin Value", 7),
    "grams": ("Carb Value", 8),
    "change": ("Rate of Change", 10),
    "counter": ("Transmitter Time", 11),
}


class Clarity(Named):
    NAME = "Dexcom Clarity"
    UNIT = 1.0
    event, subtype, counter = Column("event"), Column("subtype"), Column("counter")
    insulin, carbs = Column("insulin"), Column("grams")

    @property
    def unlabelled(self) -> list[tuple[float, float, int]]:
        """(time, units, line) of the injections whose insulin is not named."""
        return self.injections

    @unlabelled.setter
    def unlabelled(self, doses: list[tuple[float, float, int]]) -> None:
        self.injections = doses

    @classmethod
    def columns(cls, header: Header) -> dict[str, int]:
        at = cls._places(header)
        own = at["event"] >= 0 and max(header.holding(*_TIME), at["subtype"], at["counter"]) >= 0
        return at if own and min(at["time"], at["glucose"]) >= 0 else {}

    @classmethod
    def _places(cls, header: Header) -> dict[str, int]:
        time, glucose = (
            header.holding(*_TIME, "Timestamp"),
            header.holding("mg/dL", "mmol/L", without=["Lmin"]),
        )
        spelled = header.holding(*_TIME) >= 0
        in_place = spelled and glucose == time + 6 and len(header.keys) >= time + 12
        at = {meaning: header.holding(name) for meaning, (name, _) in _PLACES.items()}
        if in_place:
            at = {meaning: time + _PLACES[meaning][1] if at[meaning] < 0 else at[meaning] for meaning in at}
        return at | {"time": time, "glucose": glucose}

    def when(self, cells: list[str]) -> str | None:
        """The rows about the person, the device and its alert thresholds have no time."""
        settings = key(cells[self.event]) != "egv" and is_blank(cells[self.time])
        return None if settings else super().when(cells)

    def read_glucose(self, time_s: float, cells: list[str], label: str) -> bool:
        event, subtype = key(cells[self.event]), key(cells[self.subtype])
        if _words.kind_of_glucose(event) == "meter":
            self.found.skip(FINGER_STICK)
        elif event == "egv" or not is_blank(cells[self.counter]):
            cell = subtype if is_blank(cells[self.glucose]) else cells[self.glucose]
            if (glucose := self.glucose_mg_dl(cell, self.unit or 1.0)) is None:
                self.found.skip_blank("the reading is blank")
            self.found.reading(time_s, glucose)
        elif units := self.number(cells[self.insulin]):
            self.inject(time_s, units, subtype)
        elif carbs_g := self.number(cells[self.carbs]):
            self.found.meal(time_s, carbs_g)
        else:
            reason = "the event is not a sensor reading, insulin or food"
            self.found.skip(reason, repr(cells[self.event][:40]))
        return True
