import json
import pickle

import pytest

from controller_core.decide import decide
from controller_core.errors import InvalidInput
from controller_core.models import model_from_json
from controller_core.predictor.model import day_one_model
from tests.support.lives import learned


def test_a_stored_model_decides_exactly_as_before():
    case = learned()
    expected = decide(*case).proposal.forecast.mean_mg_dl.tolist()
    for copy in (
        model_from_json(json.loads(json.dumps(case.model.to_json()))),
        pickle.loads(pickle.dumps(case.model)),
    ):
        assert copy.to_json() == case.model.to_json()
        assert decide(*case._replace(model=copy)).proposal.forecast.mean_mg_dl.tolist() == expected


def with_trend(row, column, value):
    trend = day_one_model().trend.copy()
    trend[row, column] = value
    return trend.tolist()


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("format", 3),
        ("controller", "other"),
        ("parameters", {}),
        ("parameters", [1]),
        ("parameters", {**day_one_model().to_json()["parameters"], "insulin_gain": 0.01}),
        ("appetite", [float("nan")] * 8),
        ("trend", [[1, 2], [3]]),
        ("kernel", [0.0] * 9),
        ("trend", with_trend(5, 1, 0.0)),
        ("memory", "not base 64"),
        ("memory", "AAAAAA=="),
        ("memory", "A" * 80 * 2017),
        ("memory", None),
        ("band", [[1] * 8, [1] * 8]),
        ("days", "many"),
        ("learned_under", {"basal_u_per_h": 1}),
        ("rmse_mg_dl", {"adaptive": {"30": float("inf")}}),
        ("rmse_mg_dl", 3),
    ],
    ids=lambda value: str(value)[:20],
)
def test_damage_is_refused_by_name(field, value):
    with pytest.raises(InvalidInput) as refusal:
        model_from_json({**day_one_model().to_json(), field: value})
    assert refusal.value.field == field


@pytest.mark.parametrize("exponents", [None, [1.0], [0.0] * 7, [1.5] * 7])
def test_a_model_of_format_2_needs_its_exponents(exponents):
    stored = learned().model.to_json()
    assert stored["format"] == 2
    with pytest.raises(InvalidInput) as refusal:
        model_from_json({**stored, "exponents": exponents})
    assert refusal.value.field == "exponents"
