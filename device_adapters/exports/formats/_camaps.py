"""The text log of the Cambridge closed loop (CamAPS): a section for each kind of record."""

import re

from device_adapters.exports.cells import Header, glucose_unit, key
from device_adapters.exports.formats._named import NO_RECORD, Named
from device_adapters.exports.found import LONG_ACTING
from device_adapters.exports.stamps import DateOrder

_TITLE = re.compile(r"\s*(\w[\w ]*?) *\*{10,}\s*")
_SECTIONS = {
    "meal": "carbs",
    "insulinbolus": "given",
    "insulininfusion": "basal",
    "glucoseconcentration": "glucose",
    "fingerstickglucoseconcentration": "meter",
}


class CamAps(Named):
    NAME = "CamAPS log"
    DATE_ORDER = DateOrder.DAY_FIRST  # as each section's heading says
    EMPTY_ROW = NO_RECORD
    HEADER_NAMES_COLUMNS = False
    REPEATS = "|".join(_SECTIONS)

    @classmethod
    def columns(cls, header: Header) -> dict[str, int]:
        meaning = _SECTIONS.get(header.keys[0]) if cls.starts_section(header) else None
        return {"time": 0, meaning: 1} if meaning else {}

    @classmethod
    def starts_section(cls, header: Header) -> bool:
        return bool(header.names and _TITLE.fullmatch(header.names[0]))

    def locate(self, header: Header) -> None:
        super().locate(Header(["time", ""]) if header.keys[0] in _SECTIONS else header)
        self.at |= self.columns(header) or {"time": 0}
        self.time = 0

    def when(self, cells: list[str]) -> str | None:
        if re.match("time|ddmmyyyy", heading := key("".join(cells))):
            self.unit = glucose_unit(heading) or self.unit
            return None
        return cells[0]

    def row(self, time_s: float, cells: list[str]) -> None:
        amount, after, *_ = [*" ".join(cells[1:]).split(), "", ""]
        if self.at["given"] >= 0:
            minutes = self.number(after) if after[:1].isdigit() else None
            if after == "L":
                self.found.skip(LONG_ACTING)
            elif minutes:
                self.extend(time_s, self.number(amount), minutes)
            else:
                self.found.bolus(time_s, self.number(amount))
        else:
            super().row(time_s, [cells[0], amount, ""])
