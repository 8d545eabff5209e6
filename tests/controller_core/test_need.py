"""An insulin override, targets by time of day, and food that treats a low, as controllers see them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from controller_core._presenting import for_controller, for_learning
from controller_core.cases import case_from_json, case_to_json
from controller_core.decide import decide, learn
from controller_core.decision import Case
from controller_core.records import Boluses, History, Meals, Override, Readings, TempBasals
from tests.support.situations import NOW_S, at, history, schedule, series, therapy


def lived(need, days=3):
    """The same days of glucose and meals, with all insulin multiplied by the need."""
    time_s = NOW_S - 300.0 * np.arange(days * 288)[::-1]
    wave, meals_s = np.sin(2 * np.pi * time_s / 28800), time_s[40::96]
    return History(
        Readings(time_s, 160 + 40 * wave),
        Meals(meals_s, np.full(len(meals_s), 50.0)),
        Boluses(meals_s, np.full(len(meals_s), 4.0 * need)),
        TempBasals(time_s, need * (1 + 0.5 * wave), np.full(len(time_s), 30.0)),
    )


def with_need(records, percent, start_s=NOW_S - 9 * 86400):
    return replace(records, overrides=(Override("insulin", start_s, at(600), None, percent),))


@pytest.mark.parametrize("controller", ["adaptive", "constant"])
@pytest.mark.parametrize("need", [0.5, 1.3])
def test_an_override_is_the_same_as_scaling_basal_isf_and_carb_ratio(need, controller):
    scaled = therapy(
        basal_u_per_h=need, isf_mg_dl_per_u=40 / need, carb_ratio_g_per_u=10 / need, controller=controller
    )
    told = decide(with_need(lived(need), 100 * need), therapy(controller=controller), None, NOW_S).proposal
    assert told.rate_u_per_h == pytest.approx(
        decide(lived(need), scaled, None, NOW_S).proposal.rate_u_per_h, abs=0.01
    )
    assert told.reasons[-1].numbers == {"insulin_percent": 100 * need}


def test_a_week_of_illness_does_not_become_the_model():
    usual, told, untold = (
        learn(records, therapy(), None, NOW_S).model
        for records in (lived(1), with_need(lived(1.5), 150), lived(1.5))
    )
    forecasts = [
        decide(lived(1), therapy(), model, NOW_S).proposal.forecast.mean_mg_dl
        for model in (usual, told, untold)
    ]
    assert np.abs(forecasts[1] - forecasts[0]).max() < 0.5 < np.abs(forecasts[2] - forecasts[0]).max()


def aimed_at(overrides, **settings):
    case = for_controller(Case(replace(history(), overrides=overrides), therapy(**settings), None, NOW_S))
    override = case.history.override_at(NOW_S)
    return override.aim_mg_dl if override else case.therapy.target_mg_dl


def test_the_target_follows_its_schedule_and_the_higher_of_two_overrides():
    targets = schedule(h0000=100, h1200=130, h1201=90)
    assert aimed_at((), target_schedule=targets) == 130
    need, exercise = Override("insulin", at(-9), at(9), 140, 80), Override("exercise", at(-20), at(9))
    assert [
        aimed_at(both) for both in ((need,), (exercise, need), (exercise, replace(need, target_mg_dl=170)))
    ] == [140, 150, 170]


def test_exercise_sets_aside_a_higher_need_and_not_a_lower():
    def rate(percent):
        overrides = (
            Override("insulin", at(-30), at(60), None, percent),
            Override("exercise", at(-5), at(60)),
        )
        return decide(
            replace(history(), overrides=overrides), therapy(controller="constant"), None, NOW_S
        ).command.rate_u_per_h

    assert (rate(150), rate(50)) == (1, 0.5)


def test_food_for_a_low_is_hidden_while_it_is_absorbed_and_is_learned_from():
    records = replace(
        history(series(90, 92, 94)), low_treatments=Meals.from_rows([(at(-120), 10), (at(-119), 15)])
    )
    case = Case(records, therapy(), None, NOW_S)
    assert for_controller(case).history.meals.carbs_g.tolist() == [10]
    assert for_learning(case).history.meals.carbs_g.tolist() == [10, 15]


def test_a_case_keeps_all_of_it():
    records = replace(with_need(history(), 70), low_treatments=Meals.from_rows([(at(-9), 15)]))
    case = Case(records, therapy(target_schedule=schedule(h0000=130), controller="constant"), None, NOW_S)
    saved = json.loads(json.dumps(case_to_json(case)))
    again = case_from_json(saved)
    assert (saved["format"], again.therapy, again.history.overrides) == (2, case.therapy, records.overrides)
    assert again.history.low_treatments.rows() == records.low_treatments.rows()
