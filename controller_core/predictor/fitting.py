"""Fits the prior: the filter's one-step likelihood, pulled toward typical values and bounded."""

from functools import partial
from typing import Any

import numpy as np

from controller_core._bounded import minimise_on_host
from controller_core.decision import LEARNING_WINDOW_S
from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.predictor.parameters import HIGHEST_OFFSETS, LOWEST_OFFSETS, OFFSET_SPREAD
from controller_core.predictor.prior import Prior, Tracker, appetite_along, first_tracker, prior_of, track
from controller_core.predictor.timeline import Timeline
from controller_core.records import Floats

DAYS = round(LEARNING_WINDOW_S / 86400)
# Sensors smooth their output, and a fit to every reading models that smoothing at the body's expense.
THINNED_STEPS = 3
GRADIENT_TOLERANCE = 0.15
# The model is simpler than a body, so its errors are not independent: a reading tells less than it claims.
EVIDENCE_PER_READING = 0.5


def _day(prior: Prior, carry: Tracker, habits: Array, rows: Array) -> tuple[Tracker, Array]:
    end, _, losses = track(prior, Timeline(*rows), carry, habits)
    return end, losses.sum()


@jax.custom_vjp
def _quick_day(prior: Prior, carry: Tracker, habits: Array, rows: Array) -> tuple[Tracker, Array]:
    """`_day`, with each pass in one kernel. The backward pass runs the day again instead of storing it."""
    return one_kernel(_day)(prior, carry, habits, rows)


@one_kernel
def _backward(inputs: tuple[Any, ...], slopes: tuple[Tracker, Array]) -> tuple[Any, ...]:
    *varied, rows = inputs
    return *jax.vjp(partial(_day, rows=rows), *varied)[1](slopes), None


_quick_day.defvjp(lambda *inputs: (_quick_day(*inputs), inputs), _backward)


def objective(offsets: Array, days: Array) -> Array:
    """The negative log posterior. `days` is (DAYS, rows, steps); those without readings cost no time."""
    prior = prior_of(offsets)
    fresh = first_tracker(prior)

    def day(carry: Tracker, rows: Array) -> tuple[Tracker, Array]:
        line = Timeline(*rows)
        observed, habits = line.observed.any(), appetite_along(prior, line)
        result: tuple[Tracker, Array] = jax.lax.cond(
            observed, lambda: _quick_day(prior, carry, habits, rows), lambda: (fresh, jnp.zeros(()))
        )
        return result

    _, losses = jax.lax.scan(day, fresh, days)
    return EVIDENCE_PER_READING * losses.sum() + ((offsets / OFFSET_SPREAD) ** 2).sum() / 2


_UNIT = 0.1 * OFFSET_SPREAD  # makes the curvature about 1 in each direction
cost_and_gradient = jax.jit(jax.value_and_grad(lambda point, days: objective(point * _UNIT, days)))


def fit(start: Floats, rows: Floats, steps: int) -> Floats:
    """The offsets that explain a timeline of `DAYS` days best, searched from `start`."""
    rows = rows.copy()
    observed = rows[1].reshape(-1, THINNED_STEPS)
    observed *= observed.cumsum(axis=1) == 1
    days = rows.reshape(len(rows), DAYS, -1).swapaxes(0, 1)
    start, lower, upper = np.array([start, LOWEST_OFFSETS, HIGHEST_OFFSETS]) / _UNIT
    cost = partial(cost_and_gradient, days=jnp.asarray(days))
    return _UNIT * minimise_on_host(cost, start, lower, upper, steps, GRADIENT_TOLERANCE)
