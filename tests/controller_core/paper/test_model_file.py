import json
import pickle
from dataclasses import replace
from functools import reduce
from operator import getitem

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_core.errors import InvalidInput
from controller_core.models import model_from_json
from tests.support.paper import small_model

MODEL = replace(small_model(), episodes=small_model().episodes[:3], added=small_model().episodes[3:4])
TEXT = json.dumps(MODEL.to_json())
REMOVE = object()


def edited(path, value):
    data = json.loads(TEXT)
    holder = reduce(getitem, path[:-1], data)
    if value is REMOVE:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    return data


def test_a_model_survives_json_and_the_trip_to_a_worker():
    assert json.dumps(model_from_json(json.loads(TEXT)).to_json()) == TEXT
    assert pickle.loads(pickle.dumps(MODEL)).summary() == MODEL.summary()


def test_another_spelling_of_the_same_values_is_the_same_model():
    respelled = json.dumps(json.loads(TEXT), sort_keys=True, indent=2).replace(".0,", ",")
    assert json.dumps(model_from_json(json.loads(respelled)).to_json()["parts"]) in TEXT


def test_settings_may_be_edited_or_left_out():
    model = model_from_json(edited(["settings"], {"insulin_limit": False}))
    assert (model.settings.insulin_limit, model.settings.basal_weight) == (False, 10)


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [
        (["format"], 2, "format: is 2, and this version reads 1"),
        (["orders", "glucose"], 3, r"orders: are \(3, 9, 3\), but .* is for orders \(5, 9, 3\)"),
        (["orders"], {"glucose": 9, "carbs": 5, "basal": 3}, r"is for orders \(5, 9, 3\)"),
        (["orders", "basal"], -1, "orders: must be whole numbers"),
        (["episodes", 0, "glucose_mg_dl", 4], 123.0, "checksum: does not match"),
        (["episodes", 0, "glucose_mg_dl", 4], float("nan"), r"episodes\[0\].glucose_mg_dl: needs numbers"),
        (["episodes", 1, "carbs_g", 0], REMOVE, r"episodes\[1\]: its three signals differ in length"),
        (["episodes", 2], REMOVE, "checksum: does not match"),
        (["episodes"], [], "episodes: must be a list of 1 to"),
        (["parts"], REMOVE, "model: lacks 'parts'"),
        (["parts", 0, "holder_exponents", "carbs_g", 0], 1.5, "holder_exponents.carbs_g: needs numbers"),
        (["parts", 0, "holder_constants", "carbs_g", 0], "1", "holder_constants.carbs_g: needs numbers"),
        (["settings", "zone_low_mg_dl"], 4, "settings.zone_low_mg_dl: needs a number from 70"),
        (["settings", "insulin_limit"], "no", "settings.insulin_limit: must be true or false"),
        (["settings", "insulin_curve"], "cubic", "must be one of linear"),
        (["settings", "gain"], 1, "settings: has the unknown key 'gain'"),
    ],
)
def test_a_damaged_model_is_refused_with_the_reason(path, value, reason):
    with pytest.raises(InvalidInput, match=reason):
        model_from_json(edited(path, value))


def paths(data, here=()):
    keys = data if isinstance(data, dict) else range(min(len(data), 1)) if isinstance(data, list) else ()
    for key in keys:
        yield (*here, key)
        yield from paths(data[key], (*here, key))


@settings(max_examples=300)
@given(
    st.sampled_from([path for path in paths(json.loads(TEXT)) if path[0] != "settings"]),
    st.sampled_from([REMOVE, None, True, "x", -7, 10**400, float("inf"), [[1]], {"a": 1}, 0.123]),
)
def test_any_damage_outside_the_settings_is_refused(path, value):
    with pytest.raises(InvalidInput):
        model_from_json(edited(path, value))
