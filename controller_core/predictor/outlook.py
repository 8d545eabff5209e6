"""The prior's forecast from a filtered state, kept in parts so that the low bound can distrust each one."""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp
from controller_core.predictor import prior as model
from controller_core.predictor.prior import Prior, Situation
from controller_core.predictor.timeline import DAY_STEPS, HORIZON_STEPS, Timeline

# However the filter reads the data, insulin keeps between these multiples of its usual effect.
# The floor is over the share that the trend may take back, so more insulin always lowers the forecast.
SENSITIVITY_RANGE = (0.6, 2.5)


class Responses(NamedTuple):
    """Glucose at the end of each step ahead, for one mg/dL in a state, in a lag, or given in a step."""

    of_state: Array  # (8, HORIZON_STEPS)
    of_lags: Array  # (5, HORIZON_STEPS)
    of_rest: Array  # (HORIZON_STEPS,)
    of_sensor: Array  # (8, HORIZON_STEPS): the sensor's error
    of_insulin: Array  # (step given, HORIZON_STEPS)
    of_carbs: Array
    of_schedule: Array  # for scheduled insulin acting in a step


class Outlook(NamedTuple):
    """Glucose if scheduled basal runs from here is the sum of the first six. Each is (HORIZON_STEPS,)."""

    relaxing: Array
    insulin: Array
    carbs: Array
    fast: Array
    slow: Array  # the slow disturbance, and what changed sensitivity does to scheduled basal
    meals_ahead: Array
    sensor: Array  # what the sensor adds to glucose
    sensitivity: Array  # the factor on insulin's effect

    @property
    def glucose(self) -> Array:
        return self.relaxing + self.insulin + self.carbs + self.fast + self.slow + self.meals_ahead


def responses_of(prior: Prior) -> Responses:
    coupling = jnp.zeros((8, 5)).at[model.GLUCOSE, model.INSULIN_OUT].set(-prior.insulin_effect)
    coupling = coupling.at[model.GLUCOSE, model.TAIL_OUT].set(prior.tail_effect)
    whole = jnp.block([[prior.transition, coupling], [jnp.zeros((5, 8)), prior.lag_transition]])
    seen = jnp.eye(13)[np.array([model.GLUCOSE, model.SENSOR])]
    _, rows = jax.lax.scan(lambda row, _: (row @ whole, row @ whole), seen, length=HORIZON_STEPS)
    of_state, of_lags = rows[:, 0, :8].T, rows[:, 0, 8:].T

    delay = np.arange(HORIZON_STEPS) - np.arange(HORIZON_STEPS)[:, None]

    def given_in_each_step(response: Array, at_once: float) -> Array:
        return jnp.where(delay >= 0, jnp.append(at_once, response)[delay], 0.0)

    of_push = given_in_each_step(of_state[model.GLUCOSE], 1.0)
    of_meal = prior.quick_share * of_state[model.STOMACH] + (1 - prior.quick_share) * of_lags[model.TAIL_IN]
    return Responses(
        of_state=of_state,
        of_lags=of_lags,
        of_rest=prior.rest_drive * of_push.sum(axis=0),
        of_sensor=rows[:, 1, :8].T,
        of_insulin=given_in_each_step(of_lags[model.INSULIN_IN], 0.0),
        of_carbs=given_in_each_step(of_meal, 0.0),
        of_schedule=-prior.basal_effect * of_push,
    )


def outlook_of(responses: Responses, situation: Situation, ahead: Timeline) -> Outlook:
    """`ahead` holds what is already known of the steps to come."""
    state, lags, _ = situation
    insulin_mg_dl, carbs_mg_dl = ahead.basal_mg_dl + ahead.bolus_mg_dl, ahead.carbs_mg_dl
    by_state, by_lag = state[:, None] * responses.of_state, lags[:, None] * responses.of_lags
    sensitivity = jnp.clip(1 + state[model.SENSITIVITY], *SENSITIVITY_RANGE)
    eaten_now = carbs_mg_dl[0] * responses.of_carbs[0]
    return Outlook(
        relaxing=by_state[model.GLUCOSE] + responses.of_rest,
        insulin=sensitivity * (by_lag[: model.TAIL_IN].sum(axis=0) + insulin_mg_dl @ responses.of_insulin),
        carbs=by_state[model.STOMACH] + by_state[model.GUT] + by_lag[model.TAIL_IN :].sum(axis=0) + eaten_now,
        fast=by_state[model.FAST],
        slow=by_state[model.SLOW] + (sensitivity - 1) * (ahead.scheduled_mg_dl @ responses.of_schedule),
        meals_ahead=carbs_mg_dl @ responses.of_carbs - eaten_now,
        sensor=state @ responses.of_sensor,
        sensitivity=sensitivity,
    )


REGRESSOR = ("glucose", "insulin_to_act", "carbs_to_act", "fast", "sensitivity", "clock_sine", "clock_cosine")


def regressor_of(responses: Responses, situation: Situation, clock_steps: Array) -> Array:
    """CHoKI's input, named by `REGRESSOR`: mg/dL now and in one or two hours, percent, and the local time.

    A bolus since the newest reading is no part of it, and so can only lower the forecast.
    """
    state, lags, _ = situation
    in_one_hour, by_lag = state * responses.of_state[:, 11], lags[:, None] * responses.of_lags
    insulin = by_lag[: model.TAIL_IN, 23].sum()
    carbs = in_one_hour[model.STOMACH] + in_one_hour[model.GUT] + by_lag[model.TAIL_IN :, 11].sum()
    angle = 2 * np.pi * clock_steps / DAY_STEPS
    body = (state[model.GLUCOSE], insulin, carbs, in_one_hour[model.FAST], 100 * state[model.SENSITIVITY])
    return jnp.stack((*body, jnp.sin(angle), jnp.cos(angle)))
