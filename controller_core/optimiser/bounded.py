"""Smooth minimisation inside bounds. This is the one module that imports jaxopt."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

from controller_core.numerics import Array, jnp

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt


class Minimum(NamedTuple):
    point: Array
    cost: Array
    converged: Array


def minimise_in_box(
    cost: Callable[[Array], Array], start: Array, lower: Array, upper: Array, steps: int, tolerance: float
) -> Minimum:
    """L-BFGS-B from `start`, for at most `steps` steps. It can be jitted and mapped."""
    solver = jaxopt.LBFGSB(cost, maxiter=steps, tol=tolerance, implicit_diff=False)
    point, state = solver.run(jnp.clip(start, lower, upper), bounds=(lower, upper))
    return Minimum(point, state.value, state.error <= tolerance)
