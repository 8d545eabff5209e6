"""T1D-UOM (University of Manchester, doi:10.5281/zenodo.15169263): a file for each kind of record."""

from controller_core import limits
from device_adapters.exports.cells import Header, key
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.found import LONG_ACTING, NO_AMOUNT, UNKNOWN_BASAL
from device_adapters.exports.stamps import DateOrder

_COLUMNS = {"bg_ts": "value", "basal_ts": "basal_dose", "bolus_ts": "bolus_dose", "meal_ts": "carbs_g"}


class Uom(TableFormat):
    NAME = "T1D-UOM"
    DATE_ORDER = DateOrder.DAY_FIRST  # although the set's README says otherwise

    @staticmethod
    def matches(header: Header) -> bool:
        return any(header.has(*pair) for pair in _COLUMNS.items())

    def locate(self, header: Header) -> None:
        self.stream = next(time for time, amount in _COLUMNS.items() if header.has(time, amount))
        self.time, self.amount = header.named(self.stream), header.named(_COLUMNS[self.stream])
        self.insulin_kind = header.named("insulin_kind")
        self.rates: list[tuple[float, float | None, int]] = []

    def row(self, time_s: float, cells: list[str]) -> None:
        if self.stream == "bg_ts":
            amount = self.glucose_mg_dl(cells[self.amount], limits.MG_DL_PER_MMOL_L)
        else:
            amount = self.number(cells[self.amount])
        if self.stream == "basal_ts" and key(cells[self.insulin_kind]) == "l":
            self.found.skip(LONG_ACTING)
        elif self.stream == "basal_ts":
            self.rates.append((time_s, amount, self.line))
            if amount is None:
                self.found.skip_blank(UNKNOWN_BASAL)
        elif not amount:
            self.found.skip_blank(NO_AMOUNT)
        elif self.stream == "bg_ts":
            self.found.reading(time_s, amount)
        elif self.stream == "bolus_ts":
            self.found.bolus(time_s, amount)
        else:
            self.found.meal(time_s, amount)

    def finish(self, newest_first: bool) -> None:
        self.found.rate_changes(self.rates[:: -1 if newest_first else 1], limits.MAX_DELIVERY_MIN)
