"""The outcomes that the MPC plans against, and what it charges for changing the rate.

Each is a set of columns of one `Problem`, since the cost of a column needs only a value that is linear in the
moves. Every array here is for the scored steps.
"""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jnp
from controller_core.optimiser import _brake
from controller_core.optimiser._lately import Lately, adjusted
from controller_core.optimiser.cost import _SCORED_MIN, BLOCK_STEPS, Problem, _scored_problem
from controller_core.optimiser.tightening import cautious_forecast
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor.forecast import Prediction
from controller_core.predictor.prior import RECENT_DECAY

# Whatever the forecast, a reading this near a low is no time to dose for a meal that may not come.
NO_RAISE_UNDER_MG_DL = 90.0
# Up to this far over the target, withheld basal is not made up, and the rate climbs by small steps at most.
NEAR_TARGET_MG_DL, NEAR_TARGET_STEP = 5.0, 0.45
# Each this much higher allows one scheduled rate more.
ROOM_MG_DL = 8.0
# The end of a cut is no reason to raise: a rate under this share of the schedule is followed by no raise.
CUT_SHARE = 0.8
# An unexplained rise may be a blocked set, which more insulin does not mend. It counts for this much at most.
MOST_NEED_MG_DL = 80.0
# Along the brake's curve, planned insulin never counts for less than this share of the ISF.
LEAST_SLOW_GAIN = 0.5

_MOVES = len(BLOCK_STEPS)
_FIRST = np.arange(_MOVES) == 0
_CHANGES = np.eye(_MOVES) - np.eye(_MOVES, k=1)  # column i is move i less the one before
_CHANGE_STEPS = (BLOCK_STEPS + np.roll(BLOCK_STEPS, 1)) / 2


class Insulin(NamedTuple):
    """What basal does to glucose, by one curve."""

    of_moves: Array  # (moves, scored)
    of_past: Array  # what basal beyond the schedule has yet to do


class Moment(NamedTuple):
    """What the plan needs beside the forecast. Rates are multiples of the day's mean scheduled rate."""

    own: Insulin  # by the model, at its usual sensitivity
    gain: Array  # the model's peak drop for a unit, over the ISF
    slow: Insulin  # by the brake's curve, with a peak of the ISF
    unfed_mg_dl: Array
    lately: Lately
    reading_mg_dl: Array
    slope_mg_dl: Array  # for each step, over about half an hour
    target_mg_dl: Array
    withheld: Array  # whether less basal than the schedule's is still to act
    last: Array
    scheduled: Array  # (moves,)
    highest: Array


class Framed(NamedTuple):
    problem: Problem
    cautious_mg_dl: Array  # under scheduled basal
    brake: Array  # the cap on the first moves


def frame(prediction: Prediction, moment: Moment, tuning: Tuning) -> Framed:
    tuning = adjusted(tuning, moment.lately, moment.target_mg_dl)
    outlook, insulin = prediction.outlook, _never_weak(moment, prediction.outlook.sensitivity, tuning)
    need = jnp.maximum(outlook.slow, 0)
    outlook = outlook._replace(
        insulin=outlook.insulin - outlook.sensitivity * moment.own.of_past + insulin.of_past,
        carbs=tuning.carbs_share * outlook.carbs,
        slow=outlook.slow - need + MOST_NEED_MG_DL * jnp.tanh(tuning.need_share * need / MOST_NEED_MG_DL),
    )
    learned = tuning.trend_share * prediction.trend
    learned += tuning.habit_share * (prediction.habit + prediction.recalled)
    expected = outlook.glucose - outlook.meals_ahead + learned
    upper = expected + tuning.upper_spread_share * prediction.spread_mg_dl
    cautious = cautious_forecast(prediction._replace(outlook=outlook), tuning, _SCORED_MIN)
    cautious = jnp.minimum(cautious + tuning.ease_mg_dl * (1 - np.exp(-_SCORED_MIN / 60)), expected)

    braking = tuning.brake_gain * moment.slow.of_moves
    brake = _brake.highest_move(moment.unfed_mg_dl - moment.scheduled @ braking, braking, tuning)
    highest = jnp.minimum(
        jnp.where(_brake.RUNNING, brake, jnp.inf), jnp.minimum(_caps(moment), moment.highest)
    )
    # The change of rate that would, in the end, cancel the slow disturbance and the change of sensitivity.
    lean = tuning.lean + tuning.follow_share * outlook.slow[-1] / -insulin.of_moves[:, -1].sum()
    lean += tuning.lean_for_reading * jnp.minimum(moment.reading_mg_dl - moment.target_mg_dl, 150) / 50
    lean += tuning.lean_for_slope * moment.slope_mg_dl / 5
    usual = jnp.clip(moment.scheduled + lean, 0, moment.highest)

    def outcome(high: Array, low: Array, constants: Tuning) -> Problem:
        of_schedule = moment.scheduled @ insulin.of_moves
        stopped = high - of_schedule, low - of_schedule
        problem = _scored_problem(insulin.of_moves, *stopped, usual, highest, moment.target_mg_dl, constants)
        # Far above the high level the cost grows as a line, so one peak cannot outweigh every low.
        share = tuning.high_reach_mg_dl / (tuning.high_reach_mg_dl + jnp.maximum(high - problem.high, 0))
        return problem._replace(high_weights=share * problem.high_weights)

    weights = {"high_weight": tuning.central_high_weight, "low_weight": tuning.central_low_weight}
    central, outer = outcome(expected, expected, tuning._replace(**weights)), outcome(upper, cautious, tuning)
    changes = _changes(central, jnp.clip(moment.last, 0, moment.highest), tuning)
    parts = (central, outer._replace(aim_weights=0 * outer.aim_weights), changes)
    columns = ("effect", "expected", "cautious", "aim_weights", "high_weights", "low_weights")
    joined = {name: jnp.concatenate([getattr(part, name) for part in parts], axis=-1) for name in columns}
    return Framed(central._replace(**joined), cautious, brake)


def slope_of(means: Array) -> Array:
    """The change of glucose in a step, from the newest reading and the filter's half-hour mean."""
    return (means[0] - means[2]) * (1 / RECENT_DECAY[2] - 1)


def _never_weak(moment: Moment, sensitivity: Array, tuning: Tuning) -> Insulin:
    """History can show that insulin is stronger or slower than the settings say, and never the opposite.

    A loop gives insulin when glucose rises, which hides its effect from any fit.
    """
    strength = jnp.maximum(tuning.least_gain / moment.gain, 1) * jnp.maximum(sensitivity, 1)
    slow_gain = jnp.maximum(tuning.least_slow_gain, LEAST_SLOW_GAIN)
    own, slow = strength * moment.own.of_past, slow_gain * moment.slow.of_past
    return Insulin(
        jnp.minimum(strength * moment.own.of_moves, slow_gain * moment.slow.of_moves),
        jnp.minimum(jnp.minimum(own, slow), 0) + jnp.maximum(jnp.maximum(own, slow), 0),
    )


def _caps(moment: Moment) -> Array:
    """The most for each move, by rules that hold whatever the forecast."""
    scheduled, reading_mg_dl = moment.scheduled[0], moment.reading_mg_dl
    room = jnp.maximum(reading_mg_dl - moment.target_mg_dl - NEAR_TARGET_MG_DL, 0) / ROOM_MG_DL
    soon = jnp.where(moment.withheld, scheduled + room, jnp.inf)
    soon = jnp.where(reading_mg_dl < NO_RAISE_UNDER_MG_DL, scheduled, soon)
    first = jnp.maximum(moment.last + NEAR_TARGET_STEP + room, scheduled)
    first = jnp.where(moment.last < CUT_SHARE * scheduled, scheduled, first)
    return jnp.minimum(jnp.where(_brake.RUNNING, soon, jnp.inf), jnp.where(_FIRST, first, jnp.inf))


def _changes(problem: Problem, last: Array, tuning: Tuning) -> Problem:
    """A column for each change of rate, which is at the aim when there is none."""
    nothing = jnp.zeros(_MOVES)
    return problem._replace(
        effect=jnp.asarray(_CHANGES),
        expected=problem.aim - _FIRST * last,
        cautious=nothing,
        aim_weights=jnp.where(_FIRST, tuning.change_weight, tuning.later_change_weight / _CHANGE_STEPS),
        high_weights=nothing,
        low_weights=nothing,
    )
