"""T1D-UOM (University of Manchester, doi:10.5281/zenodo.15169263): a file for each kind of record."""

from controller_core import limits
from device_adapters.exports.cells import key
from device_adapters.exports.formats._named import Named
from device_adapters.exports.found import LONG_ACTING
from device_adapters.exports.stamps import DateOrder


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

    def row(self, time_s: float, cells: list[str]) -> None:
        if key(cells[self.at["insulin_kind"]]) == "l":
            self.found.skip(LONG_ACTING)
        else:
            super().row(time_s, cells)
