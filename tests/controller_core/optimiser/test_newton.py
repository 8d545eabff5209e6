from functools import cache

import numpy as np
import pytest
from scipy.optimize import least_squares

from controller_core import adaptive
from controller_core.numerics import jax, one_kernel
from controller_core.optimiser.cost import cost, derivatives
from controller_core.optimiser.newton import solve
from tests.support.lives import lived, until

solved = jax.jit(one_kernel(solve))


@cache
def problems():
    cases = [lived("missed", "child#001", 2), lived("sensitive", "adult#001", 2)]
    moments = [until(case, case.now_s - 7200 * step) for case in cases for step in range(12)]
    return [jax.tree.map(np.asarray, adaptive.problem(case)) for case in moments]


def residuals(moves, p):
    """The cost as a sum of squares, written apart from the product's."""
    expected, cautious = p.expected + moves @ p.effect, p.cautious + moves @ p.effect
    weights = np.concatenate((p.aim_weights, p.high_weights, p.low_weights, p.effort_weights))
    gaps = (expected - p.aim, (expected - p.high).clip(0), (p.low - cautious).clip(0), moves - p.usual)
    return np.sqrt(weights) * np.concatenate(gaps)


def test_the_optimum_is_an_independent_solvers():
    firsts = []
    for problem in problems():
        ours = solved(problem)
        tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-10, "jac": "3-point"}
        highest = problem.highest + 1e-12  # it needs room between its bounds
        theirs = least_squares(residuals, highest / 2, bounds=(0, highest), args=(problem,), **tight)
        assert ours.converged
        assert float(cost(problem, ours.moves)) == pytest.approx(2 * theirs.cost, rel=1e-6)
        np.testing.assert_allclose(ours.moves, theirs.x, atol=2e-3)
        firsts.append(float(ours.moves[0]) / highest[0])
    assert min(firsts) == 0 and max(firsts) > 0.999 and any(0 < first < 0.999 for first in firsts)


def test_the_derivatives_are_the_costs():
    automatic = jax.jit(lambda p, moves: (jax.grad(cost, 1)(p, moves), jax.hessian(cost, 1)(p, moves)))
    for problem, moves in zip(problems()[::4], np.random.default_rng(0).uniform(0, 4, (6, 9)), strict=True):
        for ours, expected in zip(derivatives(problem, moves), automatic(problem, moves), strict=True):
            np.testing.assert_allclose(ours, expected, rtol=1e-9)


def test_a_broken_problem_ends_and_says_so():
    problem = problems()[0]
    assert not solved(problem._replace(expected=problem.expected * np.nan)).converged


def roughened(problem, random):
    """Badly scaled weights, forecasts far out or exactly at a kink, and bounds that touch."""
    shift = random.choice([0, 30, 300]) * random.normal(size=len(problem.expected))
    at_kink = random.random(len(shift)) < random.choice([0, 0.3])
    weights = ("aim_weights", "high_weights", "low_weights", "effort_weights")
    return problem._replace(
        effect=problem.effect * 10 ** random.uniform(-2, 2),
        expected=np.where(at_kink, problem.high, problem.expected + shift),
        cautious=np.where(at_kink, problem.low, problem.cautious + shift),
        highest=random.choice([0, 1e-13, 1e-7, 1, 4, 35], 9) if random.random() < 0.5 else problem.highest,
        **{name: getattr(problem, name) * 10 ** random.uniform(-2, 2) for name in weights},
    )


def test_every_convex_problem_is_solved():
    random, slope_at = np.random.default_rng(0), jax.jit(derivatives)
    for index in range(3000):
        problem = roughened(problems()[index % len(problems())], random)
        moves, converged, _ = solved(problem)
        assert converged, index
        gradient, hessian = map(np.asarray, slope_at(problem, moves))
        best_alone = np.clip(moves - gradient / hessian.diagonal(), 0, problem.highest)
        assert np.abs(best_alone - moves).max() < 1e-4, index
