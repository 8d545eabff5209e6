import pickle
from dataclasses import replace

import numpy as np
import pytest

from controller_core.decision import Learned, Proposal, Reason, SolveStatus
from controller_core.errors import InvalidInput
from controller_core.records import Boluses, Meals, Readings, TempBasals
from controller_core.therapy import Therapy
from device_adapters.exports import read_exports
from tests.support.recorded import DAY_S, START_S, pump_history
from tests.support.samples import sample
from trials.arms import Arm, Dosing
from trials.relive import CURVES, as_lived, last_days, learned_model, relive

HISTORY = pump_history()
RECORD = last_days(HISTORY, 2)


def running(record, rates, seen=None, bolus_u=None):
    """An arm that runs these rates, one a step."""

    def propose(cases):
        step = round((cases[0].now_s - record.start_s) / 300)
        if seen is not None:
            seen.append(pickle.loads(pickle.dumps(cases[0])))
        return [Dosing(SolveStatus.SOLVED, rates[step], bolus_u=(bolus_u or {}).get(step, 0.0))]

    return Arm("given", gated=False, proposer=lambda participants: propose)


@pytest.mark.parametrize(
    "name", [None, "azt1d_subject05.csv", "t1d_uom_2307.zip", "tidepool_omnipod_libre.json"]
)
def test_the_recorded_basal_returns_the_record_exactly(name):
    export = name and read_exports([sample(name)], "Europe/London")
    history = export.person()[0] if name else HISTORY
    record = last_days(history, 7, export.timezone, export.therapy) if name else RECORD
    again = relive(record, running(record, record.basal_u_per_h), strength=1.5, curve=CURVES["slower"])
    assert again.readings.rows() == record.readings.rows()
    assert again.outcomes == as_lived(record).outcomes
    assert len(again.readings) > 500
    assert set(again.readings.time_s) <= set(history.readings.time_s)


@pytest.mark.parametrize(("strength", "curve"), [(1.0, "usual"), (0.6, "faster"), (1.5, "slower")])
def test_a_unit_more_or_less_acts_as_the_convolution_says(strength, curve):
    level = Readings(RECORD.readings.time_s, np.full(len(RECORD.readings), 200.0))
    record = replace(RECORD, readings=level, basal_u_per_h=np.full(576, 12.0))
    more, less = (
        relive(
            record, running(record, 12 + sign * 12 * np.eye(576)[10]), strength=strength, curve=CURVES[curve]
        )
        for sign in (1, -1)
    )
    minutes, (rise_min, fade_min) = np.arange(0, 3000, 0.25), CURVES[curve]
    unit = np.convolve(minutes**2 * np.exp(-minutes / rise_min), np.exp(-minutes / fade_min))[: len(minutes)]
    effect = strength * 50 * np.interp(5 * record.reading_steps - 52.5, minutes, unit / unit.max())
    np.testing.assert_allclose(more.readings.glucose_mg_dl, 200 * np.exp(-effect / 150), atol=0.15)
    np.testing.assert_allclose(less.readings.glucose_mg_dl, 200 + effect, atol=0.15)
    bolused = running(record, record.basal_u_per_h, bolus_u={10: 1.0})
    by_bolus = relive(record, bolused, strength=strength, curve=CURVES[curve])
    np.testing.assert_allclose(by_bolus.readings.glucose_mg_dl, more.readings.glucose_mg_dl)


def test_an_overdose_is_scored_as_low_and_not_dropped_as_an_error_code():
    outcomes = relive(RECORD, running(RECORD, np.full(576, 30.0))).outcomes
    assert (outcomes.readings, outcomes.below_54) == (as_lived(RECORD).outcomes.readings, 100)


def test_the_record_keeps_every_unit_and_gram_and_the_first_12_hours_are_not_scored():
    assert (RECORD.carbs_g.sum(), RECORD.bolus_u.sum()) == (240, 24)
    assert RECORD.basal_u_per_h.sum() / 12 == pytest.approx(48, abs=0.02)
    assert as_lived(RECORD).outcomes.days == pytest.approx(1.5, abs=0.005)


def test_settings_and_learning_use_only_the_days_before():
    settings = RECORD.therapy.to_json()
    names = ("basal_u_per_h", "isf_mg_dl_per_u", "carb_ratio_g_per_u", "max_basal_u_per_h")
    assert [settings[name] for name in names] == pytest.approx([1, 50, 10, 4], rel=0.003)

    def changed(records, field):
        return replace(records, **{field: getattr(records, field) * (1 + (records.time_s > RECORD.start_s))})

    fields = {
        "readings": "glucose_mg_dl",
        "meals": "carbs_g",
        "boluses": "units",
        "deliveries": "rate_u_per_h",
    }
    other = replace(
        HISTORY, **{kind: changed(getattr(HISTORY, kind), field) for kind, field in fields.items()}
    )
    taught = []
    pupil = Arm("pupil", learner=lambda case: taught.append(case) or Learned(None, False, Reason("", "")))
    for record in (RECORD, last_days(other, 2)):
        learned_model(record, pupil)
    assert len(taught[0].history.readings) == 288
    assert pickle.dumps(taught[0]) == pickle.dumps(taught[1])


def test_a_controller_sees_neither_the_curve_nor_the_recorded_basal_nor_what_is_to_come():
    seen = [], []
    for cases, strength, curve in zip(seen, (0.6, 1.5), ("faster", "slower"), strict=True):
        relive(RECORD, running(RECORD, RECORD.basal_u_per_h, cases), strength=strength, curve=CURVES[curve])
    assert pickle.dumps(seen[0]) == pickle.dumps(seen[1])
    cases = []
    result = relive(RECORD, running(RECORD, np.full(576, 1.2), cases))
    for history, _, _, now_s in cases[100:]:
        assert set(history.deliveries.rate_u_per_h) == {1.2}
        assert max(rows.time_s[-1] for rows in (history.readings, history.meals, history.boluses)) <= now_s
    assert cases[-1].history.readings.glucose_mg_dl[-1] == result.readings.glucose_mg_dl[-1]
    assert result.readings.glucose_mg_dl[-1] < RECORD.readings.glucose_mg_dl[-1] - 20


def test_the_gate_has_the_last_word_and_falls_back_in_a_gap():
    eager = Arm("eager", proposer=lambda participants: lambda cases: [Proposal(SolveStatus.SOLVED, 20.0)])
    result = relive(RECORD, eager)
    assert result.basal_u_per_h.max() <= RECORD.therapy.max_basal_u_per_h
    assert not result.basal_u_per_h[result.trace.sensor_mg_dl < 54].any()
    assert result.basal_u_per_h[515:528].max() <= RECORD.therapy.basal_u_per_h.daily_mean()


def test_the_pumps_schedule_fills_in_between_temporary_rates():
    sparse = replace(HISTORY, deliveries=HISTORY.deliveries[::4])  # zero for 30 minutes in each 72
    with pytest.raises(InvalidInput, match="only 42% of the days"):
        last_days(sparse, 1)
    settings = {"basal_u_per_h": 3, "isf_mg_dl_per_u": 20, "carb_ratio_g_per_u": 5, "max_basal_u_per_h": 9}
    record = last_days(sparse, 1, pump=Therapy.from_json({"timezone": "UTC", **settings}))
    assert record.basal_u_per_h.mean() == pytest.approx(3 * 42 / 72, abs=0.01)
    assert record.therapy.basal_u_per_h.daily_mean() == pytest.approx(3 * 42 / 72, abs=0.01)


def test_unknown_basal_counts_as_the_mean_and_is_noted():
    known = abs(HISTORY.deliveries.time_s - START_S - 2 * DAY_S) > 3 * 3600
    record = last_days(replace(HISTORY, deliveries=HISTORY.deliveries[known]), 2)
    np.testing.assert_allclose(record.basal_u_per_h[260:320], record.therapy.basal_u_per_h.daily_mean())
    assert "Basal is unknown for 13%" in record.notices[0]


def test_without_meals_the_carb_ratio_follows_the_500_rule():
    record = last_days(replace(HISTORY, meals=Meals.from_rows()), 2)
    assert record.therapy.carb_ratio_g_per_u.daily_mean() == 13.9
    assert "No meal" in record.notices[0]


@pytest.mark.parametrize(
    ("missing", "days", "cause"),
    [
        ({"readings": Readings.from_rows()}, 1, "no glucose readings"),
        ({"deliveries": TempBasals.from_rows()}, 1, "no basal rates"),
        ({"boluses": Boluses.from_rows()}, 1, "no bolus"),
        ({}, 7, "use --days 2"),
        ({}, 0, "whole number"),
    ],
)
def test_a_history_that_cannot_be_relived_is_refused(missing, days, cause):
    with pytest.raises(InvalidInput, match=cause):
        last_days(replace(HISTORY, **missing), days)
