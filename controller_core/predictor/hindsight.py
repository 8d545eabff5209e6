"""The forecasts that a prior would have made along a stretch of history, beside what followed."""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.predictor.forecast import Predictor
from controller_core.predictor.memory import CAPACITY, EVERY_STEPS, HORIZONS_STEPS, Memory, recall
from controller_core.predictor.outlook import outlook_of, regressor_of
from controller_core.predictor.prior import first_belief, track
from controller_core.predictor.timeline import HORIZON_STEPS, Timeline
from controller_core.records import Floats

# The step at whose end each forecast is made.
ORIGINS = EVERY_STEPS * np.arange(CAPACITY)
# The filter has settled after this many readings in the last six hours; a 15-minute sensor gives 24.
SETTLED_READINGS = 12


class Hindsight(NamedTuple):
    """One row for each of `ORIGINS`; columns of the last three are `HORIZONS_STEPS`."""

    regressors: Floats
    forecasts_mg_dl: Floats
    followed_mg_dl: Floats
    known: Floats  # 1 where readings bear out both the origin and what followed


def look_back(predictor: Predictor, rows: Floats) -> Hindsight:
    """Each forecast knows the basal that followed, which the MPC will choose, but no later meal or bolus."""
    regressors, forecasts = (np.asarray(part) for part in _forecasts(predictor, rows))
    glucose, observed = np.pad(rows[:2], ((0, 0), (0, HORIZON_STEPS)))
    # Between a 15-minute sensor's readings the interpolated value is as good as one.
    near = np.convolve(observed, np.ones(3), "same") > 0
    near[rows.shape[1] :] = False
    settled = np.convolve(observed, np.ones(72))[ORIGINS] >= SETTLED_READINGS
    later = ORIGINS[:, None] + HORIZONS_STEPS
    known = (settled & (observed[ORIGINS] > 0))[:, None] & near[later] & np.isfinite(forecasts)
    return Hindsight(regressors, forecasts, glucose[later], 1.0 * known)


@jax.jit
def _forecasts(predictor: Predictor, rows: Array) -> tuple[Array, Array]:
    prior, responses = predictor.prior, predictor.responses
    tracked = one_kernel(track)(prior, Timeline(*rows), first_belief(prior), jnp.zeros(5))
    line = Timeline(*jnp.pad(rows, ((0, 0), (0, HORIZON_STEPS)), "edge"))
    first = np.arange(HORIZON_STEPS) == 0

    def forecast(origin: Array) -> tuple[Array, Array]:
        ahead = Timeline(*(jax.lax.dynamic_slice_in_dim(row, origin + 1, HORIZON_STEPS) for row in line))
        state, lags = tracked.states[origin], tracked.lags[origin]
        bolus, carbs = first * ahead.bolus_mg_dl, first * ahead.carbs_mg_dl
        outlook = outlook_of(responses, state, lags, bolus, carbs, ahead.scheduled_mg_dl)
        basal = outlook.sensitivity * (ahead.basal_mg_dl @ responses.of_insulin)
        reading = outlook.glucose + outlook.sensor + basal
        return regressor_of(outlook, state, ahead.clock_steps[0]), reading[HORIZONS_STEPS - 1]

    return jax.vmap(forecast)(jnp.asarray(ORIGINS))


def corrections(memory: Memory, regressors: Floats, origins: Floats, stored_origins: Floats) -> Floats:
    """CHoKI's correction for each regressor, from stored points at least half a day from its origin."""
    count = len(regressors)
    queries = np.zeros((CAPACITY, regressors.shape[1] + 1))
    queries[:count] = np.column_stack((regressors, origins))
    stored = np.pad(stored_origins.astype(np.float64), (0, CAPACITY - len(stored_origins)))
    return np.asarray(_corrections(memory, queries, count, stored))[:count]


@jax.jit
def _corrections(memory: Memory, queries: Array, count: Array, stored_origins: Array) -> Array:
    def correct(index: Array, table: Array) -> Array:
        apart = jnp.abs(stored_origins - queries[index, -1]) > 144
        return table.at[index].set(
            recall(memory._replace(used=memory.used & apart), queries[index, :-1]).mean
        )

    table: Array = jax.lax.fori_loop(0, count, correct, jnp.zeros((CAPACITY, len(HORIZONS_STEPS))))
    return table
