"""Newton's method for the MPC's problem. It starts afresh each time, so a decision has no hidden state.

Each step minimises the local quadratic within the bounds, and then the true cost along the way there. So on
a piecewise quadratic it ends after a few steps, however badly the problem is scaled.
"""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp
from controller_core.optimiser.cost import Problem, derivatives

MAX_STEPS = 50
MAX_PIVOTS = 200
# In multiples of scheduled basal: far below any pump's step.
TOLERANCE = 1e-6
# A move stays at its bound unless it would leave by this much. Rounding error would make the pivots cycle.
_SLIGHT = 1e-9
_LOWER, _UPPER, _FREE, _WAITING = range(4)
# The line search brackets its answer within one part in 4,096, and interpolates.
_GRID, _NARROWINGS = np.linspace(0, 1, 9), 4


class Solution(NamedTuple):
    moves: Array
    converged: Array
    steps: Array


def solve(problem: Problem) -> Solution:
    def step(solution: Solution) -> Solution:
        moves = solution.moves
        direction = _box_step(*derivatives(problem, moves), -moves, problem.highest - moves)
        moves = jnp.clip(moves + _best_share(problem, moves, direction) * direction, 0, problem.highest)
        return Solution(moves, jnp.abs(direction).max() < TOLERANCE, solution.steps + 1)

    start = Solution(jnp.clip(problem.usual, 0, problem.highest), jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(lambda s: ~s.converged & (s.steps < MAX_STEPS), step, start)


class _Tableau(NamedTuple):
    table: Array  # gives each free move's step, and each other move's slope, from the steps at bounds
    places: Array
    pivots: Array
    wrong: Array  # the first move whose place contradicts the table; past the last if there is none
    values: Array


def _box_step(gradient: Array, hessian: Array, lower: Array, upper: Array) -> Array:
    """A quadratic's minimum in a box, by principal pivots under Murty's rule.

    Should rounding keep the pivots from ending, each move takes its own best step instead. That goes downhill
    too, and is zero only at the minimum.
    """
    count = len(gradient)
    index, diagonal = np.arange(count), (hessian * np.eye(count)).sum(axis=1)

    def at_bounds(places: Array) -> Array:
        return jnp.where(places == _LOWER, lower, jnp.where(places == _UPPER, upper, 0.0))

    def checked(table: Array, places: Array, pivots: Array) -> _Tableau:
        values = (table[:, :-1] * at_bounds(places)).sum(axis=1) + table[:, -1]
        outside = (values < lower - 1e-12) | (values > upper + 1e-12)
        pulled = jnp.where(places == _LOWER, -values, values) > _SLIGHT * diagonal
        wrong = jnp.where(places == _FREE, outside, pulled & (upper - lower > _SLIGHT))
        order = jnp.where(places == _WAITING, index - count, jnp.where(wrong, index, count)).min()
        return _Tableau(table, places, pivots, jnp.where(order < 0, order + count, order), values)

    def pivot(tableau: _Tableau) -> _Tableau:
        table, places, pivots, k, values = tableau
        in_row, in_column = (index == k)[:, None], np.arange(count + 1) == k
        row, column = jnp.where(in_column, -1.0, table[k]) / table[k, k], table[:, k, None]
        table = jnp.where(in_row, -row, jnp.where(in_column, 0.0, table) - column * row)
        moved = jnp.where(places != _FREE, _FREE, jnp.where(values < lower, _LOWER, _UPPER))
        return checked(table, jnp.where(index == k, moved, places), pivots + 1)

    places = jnp.where(lower > -1e-12, _LOWER, jnp.where(upper < 1e-12, _UPPER, _WAITING))
    start = checked(jnp.column_stack((hessian, gradient)), places, jnp.array(0))
    end = jax.lax.while_loop(lambda t: (t.wrong < count) & (t.pivots < MAX_PIVOTS), pivot, start)
    step = jnp.where(end.places == _FREE, end.values, at_bounds(end.places))
    return jnp.clip(jnp.where(end.wrong == count, step, -gradient / diagonal), lower, upper)


def _best_share(problem: Problem, moves: Array, direction: Array) -> Array:
    """The share of `direction` that costs least. The cost's slope along it is linear between its kinks."""
    change, slope = ((vector[:, None] * problem.effect).sum(axis=0) for vector in (moves, direction))
    expected = problem.expected + change
    gaps = jnp.concatenate((expected - problem.high, problem.low - problem.cautious - change))
    growth = jnp.concatenate((slope, -slope))
    weights = jnp.concatenate((problem.high_weights, problem.low_weights)) * growth
    aim, effort = problem.aim_weights * slope, problem.effort_weights * direction
    first = (aim * (expected - problem.aim)).sum() + (effort * (moves - problem.usual)).sum()
    curvature = (aim * slope).sum() + (effort * direction).sum()

    def narrowed(_: int, bracket: Array) -> Array:
        shares = bracket[0] + (bracket[1] - bracket[0]) * _GRID
        rates = first + curvature * shares
        rates += (weights[:, None] * jnp.maximum(gaps[:, None] + growth[:, None] * shares, 0)).sum(axis=0)
        falling = (rates <= 0) & (_GRID < 1) | (_GRID == 0)
        before, after = jnp.where(falling, shares, 0.0).max(), jnp.where(falling, 1.0, shares).min()
        down, up = jnp.where(falling, -rates, jnp.inf).min(), jnp.where(falling, jnp.inf, rates).min()
        return jnp.stack((before, after, down, up))

    before, after, down, up = jax.lax.fori_loop(0, _NARROWINGS, narrowed, jnp.array([0.0, 1.0, 0.0, 0.0]))
    return before + (after - before) * jnp.clip(down / jnp.maximum(down + up, 1e-300), 0, 1)
