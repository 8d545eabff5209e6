import numpy as np
import pytest

from controller_core.numerics import jax, one_kernel
from controller_core.predictor import fitting, parameters, prior
from controller_core.predictor.model import day_one_model
from controller_core.predictor.outlook import outlook_of, responses_of
from controller_core.predictor.timeline import Timeline

RANDOM = np.random.default_rng(0)
track = jax.jit(one_kernel(prior.track))


def timeline(steps=288, **rows):
    quiet = Timeline(130.0, 1.0, 0.0, 0.0, 0.0, 4.0, 50.0, np.arange(steps) % 288)._replace(**rows)
    return Timeline(*(np.full(steps, row, float) for row in quiet))


def pulse(step, amount, steps=288):
    return amount * (np.arange(steps) == step)


def tracked(line):
    model = day_one_model().predictor.prior
    return track(model, line, prior.first_tracker(model))


def test_a_step_is_the_textbook_kalman_step():
    model = day_one_model().predictor.prior
    root = RANDOM.normal(size=(8, 8))
    state, covariance = np.array([140, 20, 10, 0.5, 0.1, 0.1, 2, 1.0]), root @ root.T
    drive = prior.Drive(143.0, 1.0, 3.0, 5.0, 30.0, 16.0, 4.0, 1.0)
    found, loss = prior.filter_step(model, prior.Belief(state, covariance, 0.0), drive)

    a, noise, seen = np.array(model.transition), np.array(model.variances), np.eye(8)[0] + np.eye(8)[6]
    a[0, 5], noise[1] = -5.0, 16.0 + 4.0
    state, covariance = a @ state + [3, 30, 0, 0, 0, 0, 0, 0], a @ covariance @ a.T + np.diag(noise)
    error, variance = 143 - seen @ state, seen @ covariance @ seen + model.white_variance
    gain = covariance @ seen / variance
    assert error**2 < 9 * variance  # no outlier
    np.testing.assert_allclose(found.state, state + gain * error)
    np.testing.assert_allclose(found.covariance, (np.eye(8) - np.outer(gain, seen)) @ covariance, atol=1e-10)
    assert loss == pytest.approx((error**2 / variance + np.log(variance)) / 2)


def test_a_gap_teaches_nothing():
    observed = np.arange(288) < 280
    ends = [
        tracked(timeline(observed=observed, glucose_mg_dl=np.where(observed, 130, x)))[0] for x in (50, 300)
    ]
    np.testing.assert_array_equal(ends[0].belief.state, ends[1].belief.state)


def test_a_wild_reading_moves_the_state_no_more_than_a_milder_one():
    wild, wilder = (
        tracked(timeline(glucose_mg_dl=130 + pulse(287, jump)))[0].belief.state[0] for jump in (60, 240)
    )
    assert wilder - 130 < 1.5 * (wild - 130) < 60


def test_the_outlook_is_the_filter_run_without_readings():
    past = timeline(
        glucose_mg_dl=130 + pulse(287, 5), bolus_mg_dl=pulse(280, 200), carbs_mg_dl=pulse(282, 250)
    )
    end = tracked(past)[0]
    end = end._replace(belief=end.belief._replace(state=end.belief.state.at[prior.SENSITIVITY].set(0)))
    ahead = timeline(60, observed=0, bolus_mg_dl=pulse(0, 50, 60), carbs_mg_dl=pulse(6, 100, 60))
    predictor = day_one_model().predictor
    states = track(predictor.prior, ahead, end)[1].state
    outlook = outlook_of(predictor.responses, end.situation, ahead)
    np.testing.assert_allclose(outlook.glucose, states[:, prior.GLUCOSE])
    np.testing.assert_allclose(outlook.sensor, states[:, prior.SENSOR], atol=1e-9)


def test_insulin_lowers_glucose_by_its_gain_whatever_is_learned():
    respond = jax.jit(lambda offsets: responses_of(prior.prior_of(offsets)))
    for offsets in RANDOM.uniform(parameters.LOWEST_OFFSETS, parameters.HIGHEST_OFFSETS, (30, 30)):
        responses, gain = respond(offsets), parameters.values_of(offsets)[0]
        assert responses.of_insulin.max() <= 0 <= responses.of_carbs.min()
        assert 0.6 * gain < -responses.of_insulin.min() <= gain + 1e-9  # the peak may lie past five hours


def test_the_likelihood_has_the_right_gradient():
    glucose = 130 + np.cumsum(RANDOM.normal(size=576))
    rows = np.array(
        timeline(576, glucose_mg_dl=glucose, bolus_mg_dl=pulse(280, 80, 576), carbs_mg_dl=pulse(280, 90, 576))
    )
    days = np.zeros((fitting.DAYS, 8, 288))
    days[-2:] = rows.reshape(8, 2, 288).swapaxes(0, 1)
    point, direction = RANDOM.normal(size=(2, 30))
    above, below = (fitting.cost_and_gradient(point + step * direction, days)[0] for step in (1e-5, -1e-5))
    assert float(fitting.cost_and_gradient(point, days)[1] @ direction) == pytest.approx(
        float(above - below) / 2e-5, rel=1e-4
    )
