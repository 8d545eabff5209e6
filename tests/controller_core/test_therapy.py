import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_core.errors import InvalidInput
from controller_core.therapy import Therapy
from tests.support.situations import schedule, therapy


def test_settings_survive_json_and_the_order_of_a_schedule():
    rates = schedule(h0600=1.2, h2200=0.6)
    person = therapy(basal_u_per_h=rates, max_iob_u=5, insulin="ultra-rapid", advisory=True)
    assert Therapy.from_json(json.loads(json.dumps(person.to_json()))) == person
    assert therapy(basal_u_per_h=rates[::-1]).basal_u_per_h == person.basal_u_per_h


def test_the_last_entry_runs_past_midnight():
    rates = therapy(basal_u_per_h=schedule(h0600=1.2, h2200=0.6)).basal_u_per_h
    assert [rates.at(second) for second in (0, 21599, 21600, 86399)] == [0.6, 0.6, 1.2, 0.6]
    assert rates.daily_mean() == pytest.approx(1)


def test_null_means_the_default():
    assert therapy(target_mg_dl=None, max_iob_u=None, insulin=None, advisory=None) == therapy()


def test_an_insulin_limit_of_zero_is_a_limit():
    assert (therapy(max_iob_u=0).iob_limit_u, therapy().iob_limit_u) == (0, 12)


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("timezone", "Rome", "IANA"),
        ("timezone", "Europe", "IANA"),
        ("timezone", "", "IANA"),
        ("timezone", "localtime", "IANA"),
        ("timezone", None, "required"),
        ("basal", 1, "not a therapy setting"),
        ("basal_u_per_h", "1.0", "not a number"),
        ("basal_u_per_h", True, "not a number"),
        ("basal_u_per_h", 10**400, "too large"),
        ("basal_u_per_h", math.nan, "outside"),
        ("basal_u_per_h", 35.1, "outside 0 to 35"),
        ("basal_u_per_h", 0, "zero all day"),
        ("basal_u_per_h", [], "empty"),
        ("basal_u_per_h", [1], "each entry"),
        ("basal_u_per_h", schedule(h2400=1), "each entry"),
        ("basal_u_per_h", [{"start": "00:00", "value": 1, "unit": "U/min"}], "each entry"),
        ("basal_u_per_h", schedule(h0600=1) * 2, "two entries start at 06:00"),
        ("isf_mg_dl_per_u", 2.5, "mmol/L"),
        ("target_mg_dl", 6.1, "mmol/L"),
        ("carb_ratio_g_per_u", 0.5, "outside 1 to 200"),
        ("max_basal_u_per_h", 0.9, "under the scheduled 1 U/h"),
        ("max_iob_u", -1, "outside"),
        ("pump_step_u_per_h", 0, "outside"),
        ("insulin", "slow", "rapid, ultra-rapid"),
        ("controller", "pid", "adaptive, paper, constant"),
        ("advisory", "false", "true or false"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_bad_setting_is_refused_by_name(field, value, cause):
    with pytest.raises(InvalidInput, match=cause) as refusal:
        therapy(**{field: value})
    assert refusal.value.field == field


def test_a_step_that_would_round_the_whole_schedule_to_zero_is_refused():
    with pytest.raises(InvalidInput, match=r"pump_step_u_per_h.*zero"):
        therapy(basal_u_per_h=0.4, pump_step_u_per_h=0.5)


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
VALUES = SCALARS | st.lists(
    SCALARS | st.dictionaries(st.sampled_from(["start", "value"]), SCALARS), max_size=2
)


@given(st.sampled_from(sorted(therapy().to_json())), VALUES)
def test_any_json_is_refused_clearly_or_survives_storage(field, value):
    try:
        person = therapy(**{field: value})
    except InvalidInput as refusal:
        assert refusal.field in therapy().to_json()
    else:
        assert Therapy.from_json(json.loads(json.dumps(person.to_json(), allow_nan=False))) == person
