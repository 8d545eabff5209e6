"""T1D-UOM (University of Manchester, doi:10.5281/zenodo.15169263): a file for each kind of record."""

from controller_core import limits
from device_adapters.exports.cells import Header, key
from device_adapters.exports.formats._columns import Column
from device_adapters.exports.formats._named import Named
from device_adapters.exports.found import LONG_ACTING
from device_adapters.exports.stamps import DateOrder

# A stream is named after its column of times. This is the meaning of its other column.
_AMOUNTS = {"bg_ts": "glucose", "basal_ts": "basal", "bolus_ts": "bolus", "meal_ts": "carbs"}


class Uom(Named):
    NAME = "T1D-UOM"
    DATE_ORDER = DateOrder.DAY_FIRST  # although the set's README says otherwise
    UNIT = limits.MG_DL_PER_MMOL_L
    LAYOUTS = (
        {"time": "bgts", "glucose": "value"},
        {"time": "basalts", "basal": "basaldose", "insulin_kind?": "insulinkind"},
        {"time": "bolusts", "bolus": "bolusdose"},
        {"time": "mealts", "carbs": "carbsg"},
    )
    insulin_kind = Column("insulin_kind")

    def locate(self, header: Header) -> None:
        super().locate(header)
        self.stream = next((name for name in _AMOUNTS if header.named(name) == self.time), "bg_ts")

    @property
    def amount(self) -> int:
        return self.at[_AMOUNTS[self.stream]]

    @amount.setter
    def amount(self, column: int) -> None:
        self.at[_AMOUNTS[self.stream]] = column

    def row(self, time_s: float, cells: list[str]) -> None:
        if key(cells[self.insulin_kind]) == "l":
            self.found.skip(LONG_ACTING)
        else:
            super().row(time_s, cells)
