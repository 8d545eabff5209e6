from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_core import adaptive
from controller_core.decide import decide, decide_many
from controller_core.decision import DECISION_WINDOW_S, Case
from controller_core.optimiser.tuning import DAY_ONE
from controller_core.predictor.model import day_one_model
from controller_core.records import Boluses, History, Meals, Override
from tests.support.lives import learned, until
from tests.support.situations import NOW_S, at, codes, history, schedule, series, therapy


def wish(readings, settings=None, **records):
    return decide(history(readings, **records), therapy(**settings or {}), None, NOW_S).proposal


def wavy(level):
    return series(*(level + 2 * np.sin(np.arange(72))))


def with_bolus(case, age_s, units):
    boluses = Boluses.from_rows([*case.history.boluses.rows(), (case.now_s - age_s, units)])
    return case._replace(history=replace(case.history, boluses=boluses))


def test_it_raises_when_high_and_cuts_when_falling_and_says_why():
    high, falling = wish(wavy(220)), wish(series(*range(150, 89, -5)))
    assert (high.rate_u_per_h > 2, codes(high.reasons)[0]) == (True, "raise")
    assert (falling.rate_u_per_h, codes(falling.reasons)[0]) == (0, "cut")
    assert high.reasons[0].numbers["forecast_mg_dl"] > 180
    assert falling.reasons[0].numbers["forecast_mg_dl"] < 80


def test_near_a_low_it_does_not_raise_even_for_a_meal():
    assert wish(wavy(85), meals=[(0, 150)]).rate_u_per_h == 1 < wish(wavy(95), meals=[(0, 150)]).rate_u_per_h


def test_the_forecast_starts_at_the_reading_inside_its_band():
    forecast = wish(wavy(180)).forecast
    assert (forecast.start_s, forecast.mean_mg_dl[0]) == (NOW_S, wavy(180)[-1][1])
    assert (forecast.low_mg_dl[1:] < forecast.mean_mg_dl[1:]).all()
    assert (forecast.mean_mg_dl[1:] < forecast.high_mg_dl[1:]).all()


def test_a_meal_that_is_not_yet_due_is_forecast_but_not_dosed_for():
    without, ahead, eaten = (wish(wavy(125), meals=meals) for meals in ([], [(40, 60)], [(0, 60)]))
    assert ahead.rate_u_per_h == without.rate_u_per_h < eaten.rate_u_per_h
    assert ahead.forecast.mean_mg_dl.max() > without.forecast.mean_mg_dl.max() + 30


def test_exercise_and_targets_move_the_rate():
    def proposal(*overrides, **settings):
        records = replace(history(wavy(120)), overrides=overrides)
        return decide(records, therapy(**settings), None, NOW_S).proposal

    usual, exercise = proposal(), proposal(Override("exercise", at(-5), at(60)))
    assert exercise.rate_u_per_h == proposal(target_mg_dl=150).rate_u_per_h < usual.rate_u_per_h
    assert "temporary_target" in codes(exercise.reasons)
    assert proposal(Override("target", at(-5), at(60), 100.0)).rate_u_per_h > usual.rate_u_per_h
    assert proposal(Override("exercise", at(-65), at(-5))).rate_u_per_h == usual.rate_u_per_h


def test_exercise_never_lowers_a_target():
    records = replace(history(wavy(170)), overrides=(Override("exercise", at(-5), at(60)),))
    assert "temporary_target" not in codes(
        decide(records, therapy(target_mg_dl=170), None, NOW_S).proposal.reasons
    )


def test_without_a_recent_reading_it_falls_back():
    for readings in ([], series(200, 200, end=-61)):
        decision = decide(history(readings), therapy(), None, NOW_S)
        assert (decision.proposal.status, decision.command.mode) == ("no_data", "fallback")
        assert adaptive.forecast(Case(history(readings), therapy(), None, NOW_S)) is None


def test_a_model_that_gives_no_numbers_falls_back():
    broken = replace(day_one_model(), values=day_one_model().values * np.nan)
    decision = decide(history(wavy(250)), therapy(), broken, NOW_S)
    assert (decision.proposal.status, decision.command.rate_u_per_h) == ("not_finite", 1)


def test_nothing_before_the_window_counts():
    case = learned()
    names = ("readings", "meals", "boluses", "deliveries", "commands")
    recent = History(
        *(getattr(case.history, n).between(case.now_s - DECISION_WINDOW_S, np.inf) for n in names)
    )
    whole, cut = decide_many([case, case._replace(history=recent)])
    np.testing.assert_array_equal(whole.proposal.forecast.mean_mg_dl, cut.proposal.forecast.mean_mg_dl)


def test_many_at_once_equal_each_alone():
    case = learned()
    cases = [
        until(case, case.now_s - 3600 * hour)._replace(model=model)
        for hour in range(19)  # more than share one call
        for model in (None, case.model)
    ]
    cases.insert(3, case._replace(history=History()))
    cases.insert(7, case._replace(history=replace(case.history, model_since_s=case.now_s - 30 * 86400)))
    together, alone = decide_many(cases), [decide(*one) for one in cases]
    assert [one.command for one in together] == [one.command for one in alone]
    assert together[3].proposal.status == "no_data"
    assert "model_faded" in codes(together[7].proposal.reasons)
    del together[3], alone[3]
    for first, second in zip(together, alone, strict=True):
        np.testing.assert_array_equal(first.proposal.forecast.mean_mg_dl, second.proposal.forecast.mean_mg_dl)


@pytest.mark.parametrize("number", [float, np.array])
def test_a_tuning_of_ones_own_moves_the_brake(number):
    case = Case(history(wavy(220)), therapy(), None, NOW_S)
    own = DAY_ONE._make(map(number, DAY_ONE))
    rates = [
        adaptive.propose_many([case], tuning)[0].rate_u_per_h
        for tuning in (None, own, own._replace(brake_floor_mg_dl=number(200.0)))
    ]
    assert rates[0] == rates[1] > rates[2]


def test_a_pattern_is_called_the_persons_own_only_once_it_is_learned():
    def said(model):
        cases = [until(learned(), learned().now_s - 3600 * hour)._replace(model=model) for hour in range(24)]
        reasons = [reason for one in adaptive.propose_many(cases) for reason in one.reasons]
        return {"other people's" in one.message for one in reasons if one.code == "learned_pattern"}

    assert (said(None), said(learned().model)) == ({True}, {False})


def test_a_plan_that_is_not_finite_spoils_no_other():
    sound = Case(history(wavy(220)), therapy(), None, NOW_S)
    _, broken, after = decide_many([sound, with_bolus(sound, 3600, np.inf), sound])
    assert broken.proposal.status == "not_finite"
    assert after.command == decide(*sound).command


def test_a_meal_matters_less_under_a_larger_carb_ratio():
    case = until(learned(), learned().now_s - 20 * 3600)
    case = case._replace(history=replace(case.history, meals=Meals.from_rows([(case.now_s, 40)])))
    milder = replace(case.therapy, carb_ratio_g_per_u=therapy(carb_ratio_g_per_u=40).carb_ratio_g_per_u)
    assert (
        adaptive.forecast(case._replace(therapy=milder)).mean_mg_dl[12]
        < adaptive.forecast(case).mean_mg_dl[12] - 10
    )


minutes = st.floats(-1600, 4)
histories = st.builds(
    history,
    readings=st.builds(
        lambda old, new, every: old + series(*new, every=every),
        st.lists(st.tuples(st.floats(-1600, -200), st.floats(0, 1000)), max_size=10),
        st.builds(
            lambda start, steps: start + np.cumsum(steps),
            st.floats(30, 420),
            st.lists(st.floats(-15, 15), min_size=1, max_size=40),
        ),
        st.sampled_from([1, 3, 5, 15]),
    ),
    meals=st.lists(st.tuples(st.floats(-1600, 60), st.floats(0, 500)), max_size=4),
    boluses=st.lists(st.tuples(minutes, st.floats(0, 100)), max_size=3),
    deliveries=st.lists(st.tuples(minutes, st.floats(0, 35), st.floats(0, 1440)), max_size=3),
)
therapies = st.builds(
    lambda basal, night, most, **rest: therapy(
        basal_u_per_h=schedule(h0000=night * basal, h1230=basal), max_basal_u_per_h=most * basal, **rest
    ),
    st.floats(0.05, 3.5),
    st.floats(0, 1),
    st.floats(1, 10),
    isf_mg_dl_per_u=st.floats(5, 1000),
    carb_ratio_g_per_u=st.floats(1, 200),
    target_mg_dl=st.floats(80, 200),
)


@settings(max_examples=300)
@given(histories, therapies, st.booleans(), st.floats(0, 30), st.floats(-300, 0))
def test_any_history_gives_a_bounded_command_that_a_new_bolus_never_raises(
    records, settings, use_model, units, age_s
):
    case = Case(records, settings, learned().model if use_model else None, NOW_S)
    before, after = decide_many([case, with_bolus(case, age_s, units)])
    assert before.proposal.status in ("solved", "no_data")
    assert 0 <= after.command.rate_u_per_h <= before.command.rate_u_per_h <= settings.max_basal_u_per_h


@pytest.mark.parametrize("age_min", [0, 3, 10, 30, 60, 120])
def test_a_bolus_reported_late_never_raises_the_command(age_min):
    case = learned()
    for hour in range(24):
        for model in (None, case.model):
            earlier = until(case, case.now_s - 3600 * hour)._replace(model=model)
            cases = [earlier, *(with_bolus(earlier, 60 * age_min, units) for units in (0.3, 2, 8))]
            before, *after = (decision.command.rate_u_per_h for decision in decide_many(cases))
            assert max(after) <= before
