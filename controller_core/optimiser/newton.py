"""Projected Newton steps on the MPC's problem. It starts afresh each time, so a decision has no hidden state."""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp
from controller_core.optimiser.cost import Problem, cost, derivatives

MAX_STEPS = 60
# In multiples of scheduled basal: far below any pump's step.
TOLERANCE = 1e-6
STEP_SIZES = np.array([1.0, 0.5, 0.25, 0.1, 0.03, 1e-2, 1e-3, 1e-5])


class Solution(NamedTuple):
    moves: Array
    converged: Array
    steps: Array


def solve(problem: Problem) -> Solution:
    def step(solution: Solution) -> Solution:
        return Solution(*improve(problem, solution.moves), solution.steps + 1)

    start = Solution(jnp.clip(problem.usual, 0, problem.highest), jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(lambda s: ~s.converged & (s.steps < MAX_STEPS), step, start)


def improve(problem: Problem, moves: Array) -> tuple[Array, Array]:
    """Moves that cost no more, and whether the given ones were already optimal."""
    gradient, hessian = derivatives(problem, moves)
    direction = _newton_direction(problem, moves, gradient, hessian)
    # A diagonal step always descends, also where projection spoils Newton's.
    diagonal = -gradient / jnp.abs(hessian).sum(axis=1)
    tries = jnp.clip(moves + jnp.vstack((STEP_SIZES[:, None] * direction, diagonal)), 0, problem.highest)
    converged = (jnp.abs(direction).max() < TOLERANCE) & (jnp.abs(tries[-1] - moves).max() < TOLERANCE)
    return tries[cost(problem, tries).argmin()], converged


def _newton_direction(problem: Problem, moves: Array, gradient: Array, hessian: Array) -> Array:
    """Newton's step in the moves that are not pressed against a bound; those that are go onto it."""
    reach = moves - gradient / jnp.abs(hessian).sum(axis=1)
    free = (reach > 0) & (reach < problem.highest)
    onto_bound = jnp.where(free, 0.0, jnp.clip(reach, 0, problem.highest) - moves)
    matrix = jnp.where(free[:, None] & free, hessian, np.eye(len(moves)))
    return solve_positive(matrix, jnp.where(free, -gradient, onto_bound))


def solve_positive(matrix: Array, vector: Array) -> Array:
    """Gauss-Jordan, which needs no pivoting on a positive definite matrix and compiles into the loop."""

    def eliminate(index: Array, table: Array) -> Array:
        row = table[index] / table[index, index]
        return jnp.where((np.arange(len(vector)) == index)[:, None], row, table - table[:, index, None] * row)

    table: Array = jax.lax.fori_loop(0, len(vector), eliminate, jnp.column_stack((matrix, vector)))
    return table[:, -1]
