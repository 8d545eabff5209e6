"""The braking distance. A loop that sets only basal has one brake, which is to stop, and it acts slowly.

So each rate is capped by a question: if nothing more is eaten, this rate runs for 35 minutes and basal
then stops, does glucose stay out of a low for five hours? The answer comes from the settings and the records
alone. No learned number enters it, and it takes insulin to be strong and slow.
"""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jnp
from controller_core.optimiser.cost import _SCORED_MIN, BLOCK_EDGES_STEPS
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor.prior import STEP_MIN
from controller_core.predictor.timeline import HORIZON_STEPS

# Eight hours on, a hundredth of a dose has yet to act.
REMEMBERED_STEPS = 96
# The moves that run before the stop. They end after 35 minutes, which covers a command's whole life.
RUNNING = BLOCK_EDGES_STEPS[1:] <= 7
# What nothing explains fades toward this level, and the present slope dies out in this long.
REST_MG_DL, SLOPE_MIN = 120.0, 30.0


class Curves(NamedTuple):
    """The change of glucose from now to each scored time, for one mg/dL given in a step."""

    of_past_insulin: Array  # (REMEMBERED_STEPS, scored); the last step is the one that begins now
    of_past_meals: Array  # each with the bolus that the carb ratio gives
    of_insulin: Array  # (HORIZON_STEPS, scored)
    kept: Array  # (scored,): the share of a deviation that has not faded


def curves_of(tuning: Tuning) -> Curves:
    """A dose passes two lags, and its effect then fades."""
    fade_min = tuning.brake_fade_min

    def to_come(age_min: np.ndarray, ahead_min: np.ndarray, lag_min: Array) -> Array:
        def left(minutes: np.ndarray) -> Array:
            lags = np.maximum(minutes, 0) * (1 / lag_min - 1 / fade_min)
            return (1 + lags) * jnp.exp(-lags)

        later_min = age_min[:, None] + ahead_min
        whole = jnp.exp(-later_min / fade_min) / (1 - lag_min / fade_min) ** 2
        return whole * (left(age_min)[:, None] - left(later_min))

    peak = to_come(np.zeros(1), STEP_MIN * np.arange(0, 2 * HORIZON_STEPS, 2), tuning.brake_lag_min).max()
    past_min = STEP_MIN * (np.arange(REMEMBERED_STEPS)[::-1] - 0.5)
    insulin = to_come(past_min, _SCORED_MIN, tuning.brake_lag_min) / peak
    carbs = to_come(past_min, _SCORED_MIN, tuning.brake_carb_lag_min) / peak
    planned = to_come(-STEP_MIN * (np.arange(HORIZON_STEPS) + 0.5), _SCORED_MIN, tuning.brake_lag_min) / peak
    return Curves(
        of_past_insulin=-insulin,
        of_past_meals=carbs - insulin,
        of_insulin=-planned,
        kept=jnp.exp(-_SCORED_MIN / fade_min),
    )


def unfed_mg_dl(
    curves: Curves, means: Array, basal_mg_dl: Array, surplus_mg_dl: Array, carbs_mg_dl: Array, tuning: Tuning
) -> Array:
    """Glucose under scheduled basal if nothing more is eaten.

    `means` are the filter's fading means of the readings, from the newest alone. The other three hold each
    remembered step's basal beyond the schedule, bolus beyond the carb ratio, and meal.
    """
    slope = tuning.brake_newest_slope * (means[0] - means[1]) + tuning.brake_longer_slope * (
        means[1] - means[2]
    )
    return (
        REST_MG_DL
        + (means[0] - REST_MG_DL) * curves.kept
        + slope * (1 - np.exp(-_SCORED_MIN / SLOPE_MIN))
        + (tuning.brake_gain * basal_mg_dl + tuning.brake_bolus_gain * surplus_mg_dl) @ curves.of_past_insulin
        + tuning.brake_meal_gain * carbs_mg_dl @ curves.of_past_meals
    )


def highest_move(stopped_mg_dl: Array, effect: Array, tuning: Tuning) -> Array:
    """The highest rate that can be stopped in time. `stopped_mg_dl` is the path with no basal at all."""
    return jnp.maximum((stopped_mg_dl - tuning.brake_floor_mg_dl) / -effect[RUNNING].sum(axis=0), 0).min()
