"""The physiological prior: a small model at five minutes, and the Kalman filter that tracks its state.

Insulin passes three lags and lowers glucose by construction. Carbohydrate passes two, and a share of it two
slower ones. Glucose relaxes to rest. What is left goes to a fast and a slow disturbance, to a drift in
insulin sensitivity, and to the sensor's error.
"""

from typing import Any, NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.predictor.parameters import appetite_of, parameters_of
from controller_core.predictor.timeline import DAY_STEPS, Timeline

STEP_MIN = 5.0
GLUCOSE, STOMACH, GUT, FAST, SLOW, SENSITIVITY, SENSOR, SENSOR_BEFORE = range(8)
# Insulin's three lags and the slow carbohydrate's two follow from the records alone, so they need no filter.
INSULIN_IN, INSULIN_OUT, TAIL_IN, TAIL_OUT = 0, 2, 3, 4

SLOW_DECAY = 0.995
SENSITIVITY_DECAY = 0.9995
SURPRISE_DECAY = 0.7
# Fading means, for the trend: four of the readings, from the newest alone to three hours, and two of meals.
RECENT_DECAY = np.array([0.0, 0.5, 0.85, 0.97, 0.85, 0.97])
# A reading further than this many SDs from its prediction moves the state no more than one at this distance.
OUTLIER_SD = 3.0


class Prior(NamedTuple):
    """One person's parameters, as the filter uses them."""

    transition: Array  # (8, 8)
    lag_transition: Array  # (5, 5)
    insulin_effect: Array  # mg/dL a step for each mg/dL in the last insulin lag
    tail_effect: Array
    basal_effect: Array  # mg/dL a step for each mg/dL a step of steady insulin
    quick_share: Array
    rest_drive: Array
    variances: Array  # (8,) of the process noise
    start_variances: Array  # (8,)
    white_variance: Array
    log_noise_growth: Array
    meal_error: Array
    surprise_gain: Array
    unannounced_mean: Array
    appetite: Array  # (DAY_STEPS,)


class Belief(NamedTuple):
    state: Array  # (8,)
    covariance: Array  # (8, 8)
    surprise: Array


class Situation(NamedTuple):
    """All that a forecast needs of the past."""

    state: Array  # (8,)
    lags: Array  # (5,)
    recent: Array  # (6,): see `RECENT_DECAY`


class Tracker(NamedTuple):
    belief: Belief
    lags: Array
    recent: Array

    @property
    def situation(self) -> Situation:
        return Situation(self.belief.state, self.lags, self.recent)


class Drive(NamedTuple):
    """What one step brings to the filter."""

    glucose_mg_dl: Array
    observed: Array
    push_mg_dl: Array  # the known change of glucose
    insulin_action_mg_dl: Array  # of all insulin, the scheduled included
    eaten_mg_dl: Array
    meal_variance: Array
    unannounced_variance: Array
    noise_factor: Array


def prior_of(offsets: Array) -> Prior:
    p = parameters_of(offsets)
    insulin, carb, tail, relax = (
        1 - jnp.exp(-STEP_MIN / minutes)
        for minutes in (p.insulin_lag_min, p.carb_lag_min, p.tail_lag_min, p.relax_min)
    )
    lags = jnp.diag(1 - jnp.array([insulin, insulin, insulin, tail, tail]))
    lags += jnp.diag(jnp.array([insulin, insulin, 0.0, tail]), -1)
    gain = p.insulin_gain / _peak_drop(insulin, relax)
    radius, angle = jnp.exp(-STEP_MIN / p.sensor_min), 2 * np.pi * STEP_MIN / p.sensor_period_min
    transition = jnp.array(
        [
            [1 - relax, 0, gain * p.carb_gain * carb, 1, 1, 0, 0, 0],
            [0, 1 - carb, 0, 0, 0, 0, 0, 0],
            [0, carb, 1 - carb, 0, 0, 0, 0, 0],
            [0, 0, 0, jnp.exp(-STEP_MIN / p.fast_min), 0, 0, 0, 0],
            [0, 0, 0, 0, SLOW_DECAY, 0, 0, 0],
            [0, 0, 0, 0, 0, SENSITIVITY_DECAY, 0, 0],
            [0, 0, 0, 0, 0, 0, 2 * radius * jnp.cos(angle), -(radius**2)],
            [0, 0, 0, 0, 0, 0, 1, 0],
        ]
    )
    noise = [p.glucose_noise, p.unannounced_noise, 0, p.fast_noise, p.slow_noise, p.sensitivity_noise]
    start = [60, 10, 10, 2 * p.fast_noise, 10 * p.slow_noise, 20 * p.sensitivity_noise]
    return Prior(
        transition=transition,
        lag_transition=lags,
        insulin_effect=gain * insulin,
        tail_effect=gain * p.carb_gain * tail,
        basal_effect=gain,
        quick_share=1 - p.tail_share,
        rest_drive=relax * p.rest_mg_dl,
        variances=jnp.array([*noise, p.sensor_noise, 0]) ** 2,
        start_variances=jnp.array([*start, 2 * p.sensor_noise, 2 * p.sensor_noise]) ** 2,
        white_variance=p.white_noise**2,
        log_noise_growth=jnp.log(p.noise_growth),
        meal_error=p.meal_error,
        surprise_gain=p.surprise_gain,
        unannounced_mean=p.unannounced_mean,
        appetite=appetite_of(offsets, DAY_STEPS),
    )


def _peak_drop(insulin: Array, relax: Array) -> Array:
    """The deepest fall of glucose after one unit passes the lags, with a gain of 1."""
    k = np.arange(120.0)
    action = insulin**3 * k * (k - 1) / 2 * (1 - insulin) ** (k - 2)
    return jnp.convolve(action, (1 - relax) ** k)[: len(k)].max()


def advance_lags(prior: Prior, lags: Array, insulin_mg_dl: Array, carbs_mg_dl: Array) -> Array:
    entering = (
        np.eye(5)[INSULIN_IN] * insulin_mg_dl + np.eye(5)[TAIL_IN] * (1 - prior.quick_share) * carbs_mg_dl
    )
    return _times(lags, prior.lag_transition.T) + entering


def appetite_along(prior: Prior, timeline: Timeline) -> Array:
    return prior.appetite[timeline.clock_steps.astype(int)]


def drive_of(prior: Prior, timeline: Timeline, lags: Array, habits: Array | None = None) -> Drive:
    """`lags` (..., 5) are those at each step's start.

    Fitting passes `appetite_along` as `habits`, and the usual unannounced food is then taken as eaten.
    """
    action = prior.insulin_effect * lags[..., INSULIN_OUT]
    appetite = appetite_along(prior, timeline) if habits is None else habits
    quick = prior.quick_share * timeline.carbs_mg_dl
    return Drive(
        glucose_mg_dl=timeline.glucose_mg_dl,
        observed=timeline.observed,
        push_mg_dl=prior.rest_drive + prior.tail_effect * lags[..., TAIL_OUT] - action,
        insulin_action_mg_dl=action + prior.basal_effect * timeline.scheduled_mg_dl,
        eaten_mg_dl=quick + (0.0 if habits is None else prior.unannounced_mean * jnp.sqrt(habits)),
        meal_variance=(prior.meal_error * quick) ** 2,
        unannounced_variance=prior.variances[STOMACH] * appetite,
        noise_factor=jnp.exp(prior.log_noise_growth * (timeline.glucose_mg_dl - 120) / 100),
    )


def filter_step(prior: Prior, belief: Belief, drive: Drive) -> tuple[Belief, Array]:
    """Predicts one step and takes in its reading, if any. Also gives its negative log likelihood."""
    unit = np.eye(8)
    a_t = prior.transition.T - np.outer(unit[SENSITIVITY], unit[GLUCOSE]) * drive.insulin_action_mg_dl
    state = _times(belief.state, a_t) + unit[GLUCOSE] * drive.push_mg_dl + unit[STOMACH] * drive.eaten_mg_dl
    food = drive.meal_variance + drive.unannounced_variance * (1 + prior.surprise_gain * belief.surprise)
    noise = jnp.where(unit[GLUCOSE] + unit[FAST] > 0, drive.noise_factor, 1.0) * prior.variances
    noise = jnp.where(unit[STOMACH] > 0, food, noise)
    covariance = _times(_times(belief.covariance, a_t).T, a_t) + unit * noise  # A P Aᵀ, as P is symmetric

    link = covariance[GLUCOSE] + covariance[SENSOR]
    variance = link[GLUCOSE] + link[SENSOR] + prior.white_variance
    error = drive.observed * (drive.glucose_mg_dl - state[GLUCOSE] - state[SENSOR])
    sd = jnp.sqrt(variance)
    score = error / sd
    held = jnp.clip(score, -OUTLIER_SD, OUTLIER_SD)
    weight = drive.observed / jnp.maximum(variance, sd * (jnp.abs(error) / OUTLIER_SD))
    surprise = SURPRISE_DECAY * belief.surprise + (1 - SURPRISE_DECAY) * jnp.maximum(held, 0.0) ** 2
    gain = weight * link
    belief = Belief(state + gain * error, covariance - gain[:, None] * link, surprise)
    return belief, held * (score - held / 2) + drive.observed * jnp.log(variance) / 2


def _times(left: Array, right: Array) -> Array:
    """`left @ right` as a sum of rows, which XLA fuses into one small loop."""
    return (left[..., None] * right).sum(axis=-2)


def advance_recent(recent: Array, glucose_mg_dl: Array, carbs_mg_dl: Array) -> Array:
    latest = jnp.where(np.arange(len(RECENT_DECAY)) < 4, glucose_mg_dl, carbs_mg_dl > 0)
    return RECENT_DECAY * recent + (1 - RECENT_DECAY) * latest


def first_tracker(prior: Prior) -> Tracker:
    belief = Belief(130.0 * jnp.eye(8)[GLUCOSE], jnp.diag(prior.start_variances), jnp.zeros(()))
    return Tracker(belief, jnp.zeros(5), jnp.array([130.0, 130.0, 130.0, 130.0, 0.0, 0.0]))


def track(
    prior: Prior, timeline: Timeline, start: Tracker, habits: Array | None = None
) -> tuple[Tracker, Situation, Array]:
    """The filter along a timeline: where it ends, and for each step the situation and the reading's loss."""

    def known_step(carry: tuple[Array, Array], row: Any) -> tuple[tuple[Array, Array], Any]:
        (lags, recent), (insulin, carbs, glucose) = carry, row
        after = advance_lags(prior, lags, insulin, carbs), advance_recent(recent, glucose, carbs)
        return after, after

    def step(belief: Belief, drive: Array) -> tuple[Belief, Any]:
        belief, loss = filter_step(prior, belief, Drive(*drive))
        return belief, (belief.state, loss)

    known = (timeline.basal_mg_dl + timeline.bolus_mg_dl, timeline.carbs_mg_dl, timeline.glucose_mg_dl)
    end, (lags, recent) = jax.lax.scan(known_step, start[1:], known)
    drives = jnp.stack(drive_of(prior, timeline, jnp.vstack((start.lags, lags[:-1])), habits), axis=1)
    belief, (states, losses) = jax.lax.scan(step, start.belief, drives)
    return Tracker(belief, *end), Situation(states, lags, recent), losses


@one_kernel
def situation_after(prior: Prior, rows: Array) -> Situation:
    """The filter from its start through a timeline's rows."""
    return track(prior, Timeline(*rows), first_tracker(prior))[0].situation
