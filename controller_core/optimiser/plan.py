"""From the filtered state to the MPC's problem: forecast, CHoKI's correction, tightening."""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jnp
from controller_core.optimiser.cost import BLOCK_STEPS, BLOCKS, Problem, problem_of
from controller_core.optimiser.tightening import cautious_forecast
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor.forecast import Prediction, Predictor
from controller_core.predictor.timeline import STEP_H, Timeline

# Whatever the forecast, a reading this near a low is no time to dose for a meal that may not come.
NO_RAISE_UNDER_MG_DL = 90.0


class Limits(NamedTuple):
    mean_basal_u_per_h: Array  # the unit of a move
    max_basal_u_per_h: Array
    target_mg_dl: Array


class Setting(NamedTuple):
    """A problem, and what turns its moves into forecasts for every step."""

    problem: Problem
    effect: Array  # (moves, steps)
    of_schedule: Array  # the effect of scheduled basal
    cautious: Array  # under scheduled basal
    reading_mg_dl: Array


def set_up(
    predictor: Predictor, prediction: Prediction, ahead: Timeline, limits: Limits, tuning: Tuning
) -> Setting:
    outlook, of_insulin = prediction.outlook, predictor.responses.of_insulin
    move_mg_dl = limits.mean_basal_u_per_h * STEP_H * ahead.isf_mg_dl_per_u
    effect = outlook.sensitivity * ((BLOCKS * move_mg_dl) @ of_insulin)
    of_schedule = outlook.sensitivity * (ahead.scheduled_mg_dl @ of_insulin)

    learned = tuning.trend_share * prediction.trend + tuning.habit_share * (
        prediction.habit + prediction.recalled
    )
    expected = outlook.glucose - outlook.meals_ahead + learned
    cautious = cautious_forecast(prediction, tuning)
    # The change of rate that would, in the end, cancel the slow disturbance and the change of sensitivity.
    lasting = outlook.slow[-1] / -effect[:, -1].sum()
    scheduled = BLOCKS @ (ahead.scheduled_mg_dl / move_mg_dl) / BLOCK_STEPS
    usual = scheduled + tuning.follow_share * lasting
    highest = limits.max_basal_u_per_h / limits.mean_basal_u_per_h
    held = (np.arange(len(BLOCKS)) == 0) & (ahead.glucose_mg_dl[0] < NO_RAISE_UNDER_MG_DL)
    highest = jnp.where(held, jnp.minimum(scheduled, highest), highest)
    problem = problem_of(
        effect,
        expected - of_schedule,
        cautious - of_schedule,
        jnp.clip(usual, 0, highest),
        highest,
        limits.target_mg_dl,
        tuning,
    )
    return Setting(problem, effect, of_schedule, cautious, ahead.glucose_mg_dl[0])
