"""Fits a person's Hölder constants and exponents on held-out error, as arXiv:2401.17157 does.

The paper holds out a test set and minimises the squared error. Here each tested moment is forecast without
the half day on either side of it, and the loss is the band's pinball loss, so the spread is fitted too.
"""

import numpy as np
from numpy.typing import NDArray

from controller_core._bounded import minimise_on_host
from controller_core.numerics import Array, jax, jnp
from controller_core.predictor.hindsight import APART_STEPS
from controller_core.predictor.memory import (
    _KERNEL_LIMIT,
    _OUTPUT_SD,
    CAPACITY,
    KERNEL,
    _error_scale,
    _recollect,
    memory_of,
    padded,
)
from controller_core.predictor.outlook import REGRESSOR
from controller_core.records import Floats

TESTED, AT_ONCE, STEPS = 384, 16, 8
# The band's edges and its middle, and where a normal error has them, in SDs.
QUANTILES, DEVIATIONS = np.array([[0.1, 0.5, 0.9], [-1.2, 0.0, 1.2]])[..., None]
# The search starts where one SD of an input is this many temperatures away, and is pulled back there.
START_DISTANCE, START_EXPONENT, PULL = 0.9, 0.85, 0.03
LEAST_EXPONENT = 0.3

_INPUTS = len(REGRESSOR)
# A point holds the logarithms of the constants, the exponents over a fifth, and the prior's distance.
_START = np.concatenate((np.zeros(_INPUTS), np.full(_INPUTS, 5 * START_EXPONENT), [0.0]))
_LOWER = np.concatenate((np.full(_INPUTS, -4.0), np.full(_INPUTS, 5 * LEAST_EXPONENT), [0.0]))
_UPPER = np.concatenate((np.full(_INPUTS, 2.0), np.full(_INPUTS, 5.0), [5.0]))


def fit(points: NDArray[np.float32], origins: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """A model's `kernel` and `exponents` for its memory, whose points were made at the steps `origins`."""
    spread = points[:, :_INPUTS].std(axis=0, dtype=float) + 1e-3
    tested = np.linspace(0, len(points) - 1, TESTED).round().astype(int)
    data = tuple(map(jnp.asarray, (spread, padded(points), np.resize(origins, CAPACITY), tested)))
    best = minimise_on_host(lambda point: _loss_and_slope(point, *data), _START, _LOWER, _UPPER, STEPS, 1e-3)
    kernel, exponents = _constants(jnp.asarray(best), data[0])
    return np.asarray(kernel), np.asarray(exponents)


def _constants(point: Array, spread: Array) -> tuple[Array, Array]:
    temperature, exponents = KERNEL[-2], point[_INPUTS:-1] / 5
    constants = temperature * START_DISTANCE * jnp.exp(point[:_INPUTS]) / spread**exponents
    kernel = jnp.append(constants, temperature * jnp.array([1.0, point[-1]]))
    return jnp.minimum(kernel, _KERNEL_LIMIT), exponents


@jax.jit
def _loss_and_slope(
    point: Array, spread: Array, table: Array, origins: Array, tested: Array
) -> tuple[Array, Array]:
    memory = memory_of(table, jnp.asarray(KERNEL))

    def loss_at(point: Array, index: Array) -> Array:
        kernel, exponents = (part.astype(jnp.float32) for part in _constants(point, spread))
        used = memory.used & (jnp.abs(origins - origins[index]) > APART_STEPS)
        query, error_mg_dl = table[:_INPUTS, index], table[_INPUTS:-1, index]
        envelopes, doubt = _recollect(memory._replace(used=used, kernel=kernel, exponents=exponents), query)
        sd_mg_dl = _OUTPUT_SD * memory.units * _error_scale(query[0])
        miss = (error_mg_dl - envelopes.mean) / sd_mg_dl - DEVIATIONS * doubt
        return 100 * jnp.maximum(QUANTILES * miss, (QUANTILES - 1) * miss).mean()

    # A few moments at a time stay within the processor's cache.
    some = jax.value_and_grad(lambda point, indices: jax.vmap(loss_at, (None, 0))(point, indices).mean())
    losses, slopes = jax.lax.map(lambda indices: some(point, indices), tested.reshape(-1, AT_ONCE))
    away = point - _START
    return losses.mean() + PULL * (away**2).sum(), slopes.mean(axis=0) + 2 * PULL * away
