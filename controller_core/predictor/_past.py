"""The filter along the last day, kept from drawing any conclusion from a bolus.

A bolus that left no trace in the readings would be evidence of a need for more insulin, and reporting it
would then raise the command. So the filter takes each meal to have had the bolus that the carb ratio gives.
The true boluses count only by what they have yet to do, which lowers every forecast.
"""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.predictor.prior import (
    INSULIN_IN,
    TAIL_IN,
    Prior,
    Situation,
    _times,
    first_tracker,
    track,
)
from controller_core.predictor.timeline import Timeline


class Filtered(NamedTuple):
    """The lags are insulin's three, after the last step. `situation` may be for each step."""

    situation: Situation  # as if each meal had had its bolus, and there had been no other
    surplus_lags: Array  # of the true boluses over those
    basal_lags: Array  # of basal over the schedule

    @property
    def newest(self) -> "Filtered":
        return self._replace(situation=Situation._make(part[-1] for part in self.situation))


def as_expected(timeline: Timeline) -> Timeline:
    """In mg/dL, the bolus that the carb ratio gives equals the meal."""
    return timeline._replace(bolus_mg_dl=timeline.carbs_mg_dl)


def with_surplus(situation: Situation, surplus_lags: Array | None) -> Situation:
    if surplus_lags is None:
        return situation
    return situation._replace(lags=situation.lags + surplus_lags @ np.eye(TAIL_IN, len(situation.lags)))


def advance_insulin(prior: Prior, lags: Array, insulin_mg_dl: Array) -> Array:
    transition = prior.lag_transition[:TAIL_IN, :TAIL_IN]
    return _times(lags, transition.T) + np.eye(TAIL_IN)[INSULIN_IN] * insulin_mg_dl


@one_kernel
def filtered(prior: Prior, rows: Array) -> Filtered:
    """Along a timeline's rows, from the filter's start."""
    past = Timeline(*rows)

    def step(lags: Array, given: Array) -> tuple[Array, None]:
        return jax.vmap(advance_insulin, (None, 0, 0))(prior, lags, given), None

    given = jnp.stack((past.bolus_mg_dl - past.carbs_mg_dl, past.basal_mg_dl), axis=1)
    lags = jax.lax.scan(step, jnp.zeros((2, TAIL_IN)), given)[0]
    return Filtered(track(prior, as_expected(past), first_tracker(prior))[1], *lags)
