"""Decisions kept as JSON. After a deliberate change, `python -m tests.test_recorded` renews the answers."""

import json
from pathlib import Path

import pytest

from controller_core.cases import case_from_json, case_to_json
from controller_core.decide import decide
from controller_core.errors import InvalidInput

FILES = sorted((Path(__file__).parent / "recorded").glob("*.json"))


def answer(case):
    decision = decide(*case_from_json(case))
    forecast = decision.proposal.forecast
    return {
        "rate_u_per_h": decision.command.rate_u_per_h,
        "mode": decision.command.mode,
        "reason": decision.command.reasons[0].code,
        "proposed_u_per_h": round(decision.proposal.rate_u_per_h, 4),
        "in_two_hours_mg_dl": round(float(forecast.mean_mg_dl[24]), 3),
    }


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_recorded_decision_is_made_again(path):
    recorded = json.loads(path.read_text())
    assert answer(recorded["case"]) == pytest.approx(recorded["answer"], abs=5e-3)
    assert json.loads(json.dumps(case_to_json(case_from_json(recorded["case"])))) == recorded["case"]


@pytest.mark.parametrize(
    "damage", [{"format": 2}, {"readings": [[1, 2, 3, 4]]}, {"now_s": None}, {"overrides": [{}]}]
)
def test_a_damaged_case_is_refused(damage):
    with pytest.raises(InvalidInput):
        case_from_json(json.loads(FILES[0].read_text())["case"] | damage)


if __name__ == "__main__":
    for path in FILES:
        case = json.loads(path.read_text())["case"]
        path.write_text(json.dumps({"answer": answer(case), "case": case}, separators=(",", ":")) + "\n")
