"""AZT1D (Khamesian et al. 2025, doi:10.17632/gk9m674wcx.1): a row every five minutes from a Tandem pump."""

import re

from device_adapters.exports.formats import _basal
from device_adapters.exports.formats._columns import Column
from device_adapters.exports.formats._named import EXTENDED_MIN as EXTENDED_MIN
from device_adapters.exports.formats._named import Named

# Some of the set's people have rates a thousand times too large. None of them needs this much.
MAX_BASAL_U_PER_H = 10.0
BASAL_HOLDS_MIN = _basal.SAMPLED_RATE_HOLDS_MIN
_EXTENDED = re.compile(r"extended\D*([\d.,]+) ?% ?/ ?([\d.,]+)", re.IGNORECASE)


class Azt1d(Named):
    NAME = "AZT1D"
    UNIT = 1.0
    rate_holds_min = BASAL_HOLDS_MIN
    LAYOUTS = (
        {"time": "eventdatetime", "glucose": ".*cgm.*", "own": "basal|totalbolusinsulindelivered|carbsize"}
        | {"basal?": "basal", "carbs?": "carbsize", "bolus?": "totalbolusinsulindelivered"}
        | {"bolus_type?": "bolustype"},
    )
    basal, carbs, bolus, bolus_type = Column("basal"), Column("carbs"), Column("bolus"), Column("bolus_type")

    def row(self, time_s: float, cells: list[str]) -> None:
        super().row(time_s, cells)
        if extended := _EXTENDED.search(cells[self.bolus_type]):  # the share given at once, of the whole
            self.extend(time_s, (1 - (self.number(extended[1]) or 0) / 100) * (self.number(extended[2]) or 0))

    def _all_rates(self) -> list[_basal.Rate]:
        return _basal.in_units(super()._all_rates(), self.found, MAX_BASAL_U_PER_H)
