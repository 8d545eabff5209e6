"""AZT1D (Khamesian et al. 2025, doi:10.17632/gk9m674wcx.1): a row every five minutes from a Tandem pump."""

import re

from device_adapters.exports.cells import Header
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.found import UNKNOWN_BASAL

# Some of the set's people have rates a thousand times too large. None of them needs this much.
MAX_BASAL_U_PER_H = 10.0
# A row's rate says nothing about a long gap after it.
BASAL_HOLDS_MIN = 30.0
# The set leaves out how long an extended bolus ran. The pump's closed loop allows two hours.
EXTENDED_MIN = 120.0
_EXTENDED = re.compile(r"extended\D*([\d.,]+) ?% ?/ ?([\d.,]+)", re.IGNORECASE)


class Azt1d(TableFormat):
    NAME = "AZT1D"

    @staticmethod
    def matches(header: Header) -> bool:
        return header.has("EventDateTime") and header.holding("CGM") >= 0

    def locate(self, header: Header) -> None:
        self.time, self.glucose = header.named("EventDateTime"), header.holding("CGM")
        self.basal, self.carbs = header.named("Basal"), header.named("CarbSize")
        self.bolus, self.bolus_type = header.named("TotalBolusInsulinDelivered"), header.named("BolusType")
        self.unit = header.unit(self.glucose) or 1.0
        self.rates: list[tuple[float, float | None, int]] = []

    def row(self, time_s: float, cells: list[str]) -> None:
        self.found.reading(time_s, self.glucose_mg_dl(cells[self.glucose], self.unit))
        self.found.meal(time_s, self.number(cells[self.carbs]))
        self.found.bolus(time_s, self.number(cells[self.bolus]))
        if extended := _EXTENDED.search(cells[self.bolus_type]):  # the share given at once, of the whole
            later_u = (1 - (self.number(extended[1]) or 0) / 100) * (self.number(extended[2]) or 0)
            self.found.extended_bolus(time_s, later_u, EXTENDED_MIN)
            self.found.notice(
                "extended boluses have no duration here; their later part is spread over 2 hours"
            )
        rate = self.number(cells[self.basal])
        if rate is None:
            self.found.skip_blank(UNKNOWN_BASAL)
        elif rate > MAX_BASAL_U_PER_H:
            self.found.skip(f"basal over {MAX_BASAL_U_PER_H:g} U/h is in another unit, so it is unknown")
            rate = None
        self.rates.append((time_s, rate, self.line))

    def finish(self, newest_first: bool) -> None:
        self.found.rate_changes(self.rates[:: -1 if newest_first else 1], BASAL_HOLDS_MIN)
