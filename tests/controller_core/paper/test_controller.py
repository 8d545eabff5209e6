from dataclasses import replace

import numpy as np
import pytest

from controller_core.decide import decide, learn, warm_up
from controller_core.decision import Mode, SolveStatus
from controller_core.models import model_from_json
from controller_core.paper import solver
from controller_core.paper.narx import Episode
from controller_core.paper.settings import Settings
from controller_core.records import Boluses, History, Meals, Override, Readings, TempBasals
from tests.support.paper import THERAPY, small_model

NOW_S = 1767571200.0 + 12 * 3600
MODEL = replace(small_model(), settings=replace(small_model().settings, glucose_weight=100.0))


def history(glucose=250.0, ages_min=range(0, 60, 5), **records):
    return History(Readings.from_rows((NOW_S - 60 * age, glucose - age / 5) for age in ages_min), **records)


def proposal(records, model=MODEL):
    return decide(records, THERAPY, model, NOW_S).proposal


def test_after_warming_up_a_decision_compiles_nothing():
    warm_up(["paper"])
    compiled = solver._evaluate._cache_size(), solver._descend._cache_size()
    decision = decide(history(), THERAPY, MODEL, NOW_S)
    assert (solver._evaluate._cache_size(), solver._descend._cache_size()) == compiled
    assert decision.command.mode == Mode.CLOSED_LOOP
    assert decision.command.rate_u_per_h > 1.5


def test_the_regressor_is_kept_with_the_decision():
    meals = Meals.from_rows(
        [(NOW_S - 3600, 99), (NOW_S - 620, 30), (NOW_S - 590, 5), (NOW_S, 8), (NOW_S + 900, 99)]
    )
    deliveries = TempBasals.from_rows([(NOW_S - 600, 2.0, 7.5)])
    found = proposal(history(meals=meals, deliveries=deliveries))
    glucose, carbs = [250, 249, 248, 247, 246, 245], [8, 0, 35, 0, 0, 0, 0, 0, 0, 0]
    assert found.regressor == pytest.approx([*glucose, *carbs, 100 * found.rate_u_per_h, 150, 200, 100])
    band = found.forecast
    assert band.mean_mg_dl[0] == 250 and band.basal_u_per_h[0] == found.rate_u_per_h
    assert (band.low_mg_dl[1:] < band.mean_mg_dl[1:]).all() and (
        band.mean_mg_dl[1:] < band.high_mg_dl[1:]
    ).all()


@pytest.mark.parametrize(
    "ages_min", [range(40), (0, 5, 20, 25), (0, 4.9, 9.8, 14.7, 19.6, 24.99), range(0, 60, 15)]
)
def test_other_cadences_and_short_gaps_give_the_same_glucose(ages_min):
    assert proposal(history(ages_min=ages_min)).regressor[:6] == pytest.approx(range(250, 244, -1), abs=0.01)


@pytest.mark.parametrize("ages_min", [(), (0, 5, 10, 15, 20), (0, 5, 25, 30), range(15, 60, 5)])
def test_readings_that_do_not_cover_the_regressor_give_no_rate(ages_min):
    assert proposal(history(ages_min=ages_min)).status == SolveStatus.NO_DATA


def test_without_its_model_it_falls_back_and_says_why():
    for model in (None, object()):
        command = decide(history(), THERAPY, model, NOW_S).command
        assert (command.mode, command.rate_u_per_h) == (Mode.FALLBACK, 1.0)
        assert "choki identify" in command.reasons[0].message


def test_a_bolus_holds_basal_near_the_schedule_unless_the_limit_is_off():
    records = history(boluses=Boluses.from_rows([(NOW_S - 3600, 2.0)]))
    held, free = (
        proposal(records, replace(MODEL, settings=Settings(insulin_limit=limit, basal_weight=1.0)))
        for limit in (True, False)
    )
    assert held.rate_u_per_h < 1.03 < 1.2 < free.rate_u_per_h
    assert held.reasons[1].numbers == pytest.approx({"bolus_on_board_u": 5 / 3, "limit_u_per_h": 1})


@pytest.mark.parametrize(
    ("kind", "target", "held"), [("exercise", None, True), ("target", 150, True), ("target", 100, False)]
)
def test_an_override_for_less_insulin_forbids_a_raise(kind, target, held):
    found = proposal(history(overrides=(Override(kind, NOW_S - 60, NOW_S + 600, target),)))
    assert (found.rate_u_per_h == 1.0, found.reasons[0].code == "override") == (held, held)


def test_the_gate_has_the_last_word():
    assert decide(history(60.0), THERAPY, MODEL, NOW_S).command.mode == Mode.SUSPENDED


def test_a_stored_model_decides_exactly_as_before():
    assert proposal(history(), model_from_json(MODEL.to_json())).regressor == proposal(history()).regressor


def test_each_part_of_the_day_forecasts_from_its_own_data():
    def steady(level, hour):
        return Episode(np.full(20, level), np.zeros(20), np.full(20, 100.0), 60.0 * hour)

    parts = tuple(replace(MODEL.parts[0], start_min=60.0 * hour) for hour in (4, 17))
    model = replace(MODEL, parts=parts, episodes=(steady(111.0, 8), steady(222.0, 1)))
    berlin, tokyo = (replace(THERAPY, timezone=zone) for zone in ("Europe/Berlin", "Asia/Tokyo"))
    for therapy, level in ((berlin, 111), (tokyo, 222)):
        assert decide(history(), therapy, model, NOW_S).proposal.forecast.mean_mg_dl[1] == pytest.approx(
            level
        )


def test_learning_keeps_the_model_unless_it_is_online():
    learned = learn(history(ages_min=range(0, 200, 5)), THERAPY, MODEL, NOW_S)
    assert (learned.model, learned.accepted, learned.reason.code) == (MODEL, False, "nothing_to_learn")
    assert learn(history(), THERAPY, None, NOW_S).reason.code == "no_model"


def test_online_learning_adds_unbroken_runs_once():
    online = replace(MODEL, settings=replace(MODEL.settings, online=True))
    records = history(ages_min=[*range(0, 100, 5), *range(130, 200, 5)])
    learned = learn(records, THERAPY, online, NOW_S)
    assert learned.accepted and learned.model.summary()["added_points"] == 10 + 4
    assert learn(records, THERAPY, learned.model, NOW_S).model.to_json() == learned.model.to_json()
    assert 250 in model_from_json(learned.model.to_json()).points(0).outputs
    assert learn(history(ages_min=(0, 5)), THERAPY, online, NOW_S).reason.code == "too_little_data"
