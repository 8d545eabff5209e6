"""The forecasts that a prior would have made along a stretch of history, beside what followed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_core.numerics import Array, jax, jnp
from controller_core.predictor._past import Filtered, filtered, with_surplus
from controller_core.predictor.forecast import Predictor
from controller_core.predictor.memory import CAPACITY, EVERY_STEPS, HORIZONS_STEPS, Memory, _recollect
from controller_core.predictor.outlook import outlook_of, regressor_of
from controller_core.predictor.prior import TAIL_IN, first_tracker
from controller_core.predictor.timeline import DAY_STEPS, HORIZON_STEPS, RECORDED_ROWS, Timeline
from controller_core.predictor.trend import features_of
from controller_core.records import Floats

# The step at whose end each forecast is made.
ORIGINS = EVERY_STEPS * np.arange(CAPACITY)
# The filter has settled after this many readings in the last six hours; a 15-minute sensor gives 24.
SETTLED_READINGS, SETTLING_STEPS = 12, 72
# A stored point this close in time shares its error with the query, and would flatter CHoKI.
APART_STEPS = DAY_STEPS // 2


class Hindsight(NamedTuple):
    """One row for each forecast. The columns of the last three are `HORIZONS_STEPS`."""

    origins: NDArray[np.int64]
    last_mg_dl: Floats
    regressors: Floats
    features: Floats
    forecasts_mg_dl: Floats
    followed_mg_dl: Floats
    known: NDArray[np.bool_]  # whether readings bear out both the origin and what followed

    def where(self, wanted: NDArray[np.bool_]) -> "Hindsight":
        return Hindsight._make(column[wanted] for column in self)


def look_back(predictor: Predictor, rows: Floats, since_step: int = 0) -> Hindsight:
    """Each forecast knows the basal that followed, which the MPC will choose, but no later meal or bolus.

    Its filter starts a day before it, as a decision's does. Origins before `since_step` are not `known`.
    """
    glucose, observed = np.pad(rows[:2], ((0, 0), (0, HORIZON_STEPS)))
    covered = np.pad(covered_steps(rows[1]), (0, HORIZON_STEPS))
    settled = np.convolve(observed, np.ones(SETTLING_STEPS))[ORIGINS] >= SETTLED_READINGS
    wanted = settled & (observed[ORIGINS] > 0) & (since_step <= ORIGINS)
    padded = np.pad(rows, ((0, 0), (DAY_STEPS, HORIZON_STEPS)), "edge")
    padded[RECORDED_ROWS, :DAY_STEPS] = 0
    regressors, features, forecasts = map(np.asarray, _forecasts(predictor, padded, wanted))
    later = ORIGINS[:, None] + HORIZONS_STEPS
    known = wanted[:, None] & covered[later] & np.isfinite(forecasts)
    return Hindsight(ORIGINS, glucose[ORIGINS, None], regressors, features, forecasts, glucose[later], known)


def covered_steps(observed: Floats) -> NDArray[np.bool_]:
    """Between a 15-minute sensor's readings, the interpolated value is as good as one."""
    return np.convolve(observed, np.ones(3), "same") > 0


@jax.jit
def _forecasts(predictor: Predictor, padded: Array, wanted: Array) -> tuple[Array, Array, Array]:
    prior, responses = predictor.prior, predictor.responses
    first = np.arange(HORIZON_STEPS) == 0

    def situation_at(inputs: tuple[Array, Array]) -> Filtered:
        day = jax.lax.dynamic_slice_in_dim(padded, inputs[0] + 1, DAY_STEPS, axis=1)
        unwanted = Filtered(first_tracker(prior).situation, jnp.zeros(TAIL_IN), jnp.zeros(TAIL_IN))
        now: Filtered = jax.lax.cond(inputs[1], lambda: filtered(prior, day).newest, lambda: unwanted)
        return now

    def forecast(origin: Array, now: Filtered) -> tuple[Array, Array, Array]:
        situation = with_surplus(now.situation, now.surplus_lags)
        ahead = Timeline(*jax.lax.dynamic_slice_in_dim(padded, origin + 1 + DAY_STEPS, HORIZON_STEPS, axis=1))
        ahead = ahead._replace(bolus_mg_dl=first * ahead.bolus_mg_dl, carbs_mg_dl=first * ahead.carbs_mg_dl)
        clock_steps = ahead.clock_steps[0]
        outlook = outlook_of(responses, situation, ahead)
        reading = (outlook.glucose + outlook.sensor)[HORIZONS_STEPS - 1]
        return (
            regressor_of(responses, now.situation, clock_steps),
            features_of(situation, clock_steps),
            reading,
        )

    return jax.vmap(forecast)(jnp.asarray(ORIGINS), jax.lax.map(situation_at, (ORIGINS, wanted)))


def recalled(memory: Memory, seen: Hindsight, leave_out: bool = False) -> Floats:
    """CHoKI's correction to each forecast. With `leave_out`, `seen` is the memory's own data."""
    return _recollections(memory, seen, leave_out)[0]


def _recollections(memory: Memory, seen: Hindsight, leave_out: bool = False) -> Floats:
    """`recalled`, and CHoKI's factor on the spread."""
    count = len(seen.origins)
    queries = np.zeros((CAPACITY, seen.regressors.shape[1] + 1))
    queries[:count] = np.column_stack((seen.regressors, seen.origins))
    return np.asarray(_recalled(memory, queries, count, APART_STEPS if leave_out else -1))[:, :count]


@jax.jit
def _recalled(memory: Memory, queries: Array, count: Array, apart_steps: Array) -> Array:
    def fill(index: Array, table: Array) -> Array:
        used = memory.used & (jnp.abs(queries[:, -1] - queries[index, -1]) > apart_steps)
        envelopes, doubt = _recollect(memory._replace(used=used), queries[index, :-1])
        return table.at[:, index].set(jnp.stack((envelopes.mean, doubt)))

    table: Array = jax.lax.fori_loop(0, count, fill, jnp.zeros((2, CAPACITY, len(HORIZONS_STEPS))))
    return table
