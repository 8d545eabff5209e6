from dataclasses import replace

import numpy as np
import pytest

from controller_core import adaptive
from controller_core.decide import decide, learn
from controller_core.numerics import jax
from controller_core.records import History, Readings
from tests.support.lives import learned, lived, until


def test_it_learns_how_strong_insulin_is():
    day = until(lived(), lived().now_s - 5 * 3600)  # after dinner
    models = (learned(scenario).model for scenario in ("resistant", "sensitive"))
    weak, strong = (adaptive.forecast(day._replace(model=model)).mean_mg_dl[-1] for model in models)
    assert weak > strong + 5


def test_habitual_meals_are_learned():
    rmse = learned("unannounced", "adult#001", 8).model.summary()["rmse_mg_dl"]
    assert rmse["adaptive"]["120"] < min(rmse["prior"]["120"], 0.8 * rmse["previous"]["120"])


def test_held_out_readings_do_not_reach_the_model():
    case = lived()
    time_s, glucose = case.history.readings.time_s, case.history.readings.glucose_mg_dl
    changed = replace(
        case.history, readings=Readings(time_s, glucose + 2 * (time_s > case.now_s - 12 * 3600))
    )
    model, usual = learn(changed, *case[1:]).model, learned().model
    for name in ("values", "trend", "memory", "band"):
        np.testing.assert_array_equal(getattr(model, name), getattr(usual, name))
    assert model.rmse_mg_dl != usual.rmse_mg_dl


def test_a_model_that_predicts_worse_is_not_used():
    case = learned()
    time_s, glucose = case.history.readings.time_s, case.history.readings.glucose_mg_dl
    spoiled = np.where(time_s < case.now_s - 86400, np.random.default_rng(0).permutation(glucose), glucose)
    result = learn(replace(case.history, readings=Readings(time_s, spoiled)), *case[1:])
    assert (result.accepted, result.model, result.reason.code) == (False, case.model, "model_kept")
    assert result.reason.numbers["new_rmse_mg_dl"] > result.reason.numbers["old_rmse_mg_dl"]


@pytest.mark.parametrize("hours", [0, 1, 17])
def test_too_little_data_changes_nothing(hours):
    case = lived()
    case = until(case, case.history.readings.time_s[0] + 3600 * hours - 1)
    result = learn(*case)
    assert (result.accepted, result.model, result.reason.code) == (False, None, "too_little_data")


def test_a_fifteen_minute_sensor_is_learned_from():
    for skipped in range(3):
        case = lived()
        readings = case.history.readings[skipped::3]
        assert len(learn(replace(case.history, readings=readings), *case[1:]).model.memory) > 60


def test_flat_readings_alone_give_a_usable_model():
    case = lived()
    time_s = case.history.readings.time_s
    history = History(Readings(time_s, np.full(len(time_s), 400.0)))
    decision = decide(history, case.therapy, learn(history, *case[1:]).model, case.now_s)
    assert decision.proposal.status == "solved"


def test_a_growing_history_never_recompiles():
    case, compiled = learned(), []
    decide(*case)
    learn(*case)

    def note(event, *_, **__):
        compiled.extend([event] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        for days_before in (2.3, 1.1):
            earlier = until(case, case.now_s - 86400 * days_before)._replace(model=None)
            decide(*earlier._replace(model=learn(*earlier).model))
        assert compiled == []
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled  # so the listener does hear compilations
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
