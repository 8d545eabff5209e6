"""The MPC's problem: nine basal rates over five hours, each from zero to the maximum."""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jnp
from controller_core.optimiser.tightening import MINUTES_AHEAD
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor.memory import HORIZONS_STEPS
from controller_core.predictor.timeline import HORIZON_STEPS
from controller_core.records import Floats
from controller_core.therapy import DEFAULT_TARGET_MG_DL

BLOCK_EDGES_STEPS = np.array([0, 1, 2, 4, 7, 12, 18, 27, 40, HORIZON_STEPS])
BLOCK_STEPS = np.diff(BLOCK_EDGES_STEPS)
BLOCKS: Floats = np.repeat(np.eye(len(BLOCK_STEPS)), BLOCK_STEPS, axis=1)  # (blocks, steps)
# Glucose is smooth, so each of the forecast's horizons stands for the steps around it.
SCORED = HORIZONS_STEPS - 1
_SCORED_MIN = MINUTES_AHEAD[SCORED]
_SCORED_STEPS = np.gradient(HORIZONS_STEPS)


class Problem(NamedTuple):
    """Moves are multiples of the day's mean scheduled rate. Glucose is in mg/dL at the scored steps."""

    effect: Array  # (moves, scored)
    expected: Array  # with no basal at all
    cautious: Array
    aim: Array
    high: Array
    low: Array
    aim_weights: Array
    high_weights: Array
    low_weights: Array
    usual: Array  # (moves,) that cost no effort
    effort_weights: Array
    highest: Array  # (moves,)


def cost(problem: Problem, moves: Array) -> Array:
    """Convex and piecewise quadratic: moves (..., moves) -> (...)."""
    change = (moves[..., None] * problem.effect).sum(axis=-2)
    expected, cautious = problem.expected + change, problem.cautious + change
    glucose = (
        problem.aim_weights * (expected - problem.aim) ** 2
        + problem.high_weights * jnp.maximum(expected - problem.high, 0) ** 2
        + problem.low_weights * jnp.maximum(problem.low - cautious, 0) ** 2
    )
    return glucose.sum(axis=-1) + (problem.effort_weights * (moves - problem.usual) ** 2).sum(axis=-1)


def derivatives(problem: Problem, moves: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian of `cost`."""
    change = (moves[:, None] * problem.effect).sum(axis=0)
    over, under = problem.expected + change - problem.high, problem.low - problem.cautious - change
    high, low = problem.high_weights * (over > 0), problem.low_weights * (under > 0)
    slope = problem.aim_weights * (problem.expected + change - problem.aim) + high * over - low * under
    gradient = (problem.effect * slope).sum(axis=1) + problem.effort_weights * (moves - problem.usual)
    weighted = problem.effect * (problem.aim_weights + high + low)
    hessian = (weighted[:, None] * problem.effect).sum(axis=2) + np.eye(len(moves)) * problem.effort_weights
    return 2 * gradient, 2 * hessian


def problem_of(
    effect: Array,
    expected: Array,
    cautious: Array,
    usual: Array,
    highest: Array,
    target_mg_dl: Array,
    tuning: Tuning,
) -> Problem:
    """`effect` (moves, steps), and the two forecasts with no basal at all, are for every step."""
    scored = (effect[:, SCORED], expected[SCORED], cautious[SCORED])
    return _scored_problem(*scored, usual, highest, target_mg_dl, tuning)


def _scored_problem(
    effect: Array,
    expected: Array,
    cautious: Array,
    usual: Array,
    highest: Array,
    target_mg_dl: Array,
    tuning: Tuning,
) -> Problem:
    """A raised target raises the low bound with it; a lowered one leaves it where it is."""
    shift = target_mg_dl - DEFAULT_TARGET_MG_DL
    tracking = _SCORED_STEPS * jnp.exp(-_SCORED_MIN / tuning.tracking_min)
    return Problem(
        effect=effect,
        expected=expected,
        cautious=cautious,
        aim=tuning.aim_mg_dl + shift,
        high=tuning.high_mg_dl + shift,
        low=tuning.low_mg_dl + jnp.maximum(shift, 0),
        aim_weights=tracking,
        high_weights=tuning.high_weight * tracking,
        low_weights=_SCORED_STEPS * tuning.low_weight * jnp.exp(-_SCORED_MIN / tuning.caution_min),
        usual=usual,
        effort_weights=tuning.effort_weight * BLOCK_STEPS,
        highest=highest,
    )
