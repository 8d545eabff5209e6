"""Cuts of public exports, against the totals that are listed beside them."""

import json

import pytest

from device_adapters.exports import read_exports
from tests.support.samples import SAMPLES

FILES = SAMPLES.parent / "files"
if not (FILES / "expected.json").exists():
    pytest.skip(f"the cuts of public exports are absent from {FILES}", allow_module_level=True)
EXPECTED = json.loads((FILES / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_totals(name):
    expected = EXPECTED[name]
    options = dict(zip(expected["options"][::2], expected["options"][1::2], strict=True))
    for person, right in expected.get("by_id", {None: expected}).items():
        export = read_exports(
            [FILES / name], options.get("--timezone"), date_order=options.get("--date-order"), person=person
        )
        glucose, days = export.history.readings.glucose_mg_dl, export.account.days
        found = {name: sum(getattr(day, name) for day in days) for name in ("bolus_u", "basal_u", "carbs_g")}
        found |= {"readings": len(glucose), "mean_mg_dl": glucose.sum() / max(len(glucose), 1)}
        found |= {"therapies": len(export.therapies), "total_insulin_u": found["bolus_u"] + found["basal_u"]}
        for figure in found.keys() & right.keys():
            # The last rate of a file holds for five minutes more than the listed totals allow.
            assert found[figure] == pytest.approx(right[figure], abs=0.1 if figure == "basal_u" else 0.01)
