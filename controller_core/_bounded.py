"""Smooth minimisation inside bounds. This is the one module that imports jaxopt."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from controller_core.numerics import Array
from controller_core.records import Floats

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt


def minimise_on_host(
    cost_and_gradient: Callable[[Array], tuple[Array, Array]],
    start: Floats,
    lower: Floats,
    upper: Floats,
    steps: int,
    gradient_tolerance: float,
) -> Floats:
    """L-BFGS-B with its loop outside JAX, for a cost that is too large to compile into a line search."""
    solver = jaxopt.ScipyBoundedMinimize(
        fun=cost_and_gradient,
        value_and_grad=True,
        method=_l_bfgs_b,
        jit=False,
        maxiter=steps,
        options={"gtol": gradient_tolerance, "maxcor": 30},
    )
    return np.asarray(solver.run(np.clip(start, lower, upper), bounds=(lower, upper)).params)


def _l_bfgs_b(cost: Callable, start: Floats, jac: Callable, bounds: Any, **options: Any) -> OptimizeResult:
    """Without the inverse Hessian, for which jaxopt would compile anew after each new number of steps."""
    wanted = {name: options[name] for name in ("maxiter", "gtol", "maxcor")}
    result = minimize(cost, start, method="L-BFGS-B", jac=jac, bounds=bounds, options=wanted)
    del result["hess_inv"]
    return result


def descend_in_box(
    cost: Callable[[Array], Array], start: Array, lower: Array, upper: Array, steps: int, tolerance: float
) -> Array:
    """Projected gradient descent, backtracking from a step of 1. It can be jitted and mapped."""
    solver = jaxopt.ProjectedGradient(
        cost,
        jaxopt.projection.projection_box,
        maxiter=steps,
        tol=tolerance,
        decrease_factor=0.25,
        acceleration=False,
        implicit_diff=False,
    )
    point: Array = solver.run(start, hyperparams_proj=(lower, upper)).params
    return point
