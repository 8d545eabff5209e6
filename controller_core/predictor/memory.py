"""CHoKI's data: situations that the person has been in, and the error that the prior then made."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_core.numerics import Array, jax, jnp
from controller_core.predictor.choki import Envelopes, soft_envelopes_of_tilts, tilts_of
from controller_core.predictor.outlook import REGRESSOR
from controller_core.predictor.timeline import HORIZON_STEPS
from controller_core.records import Floats

# One point every 20 minutes for four weeks. The shapes never change, so growing data never recompile.
EVERY_STEPS = 4
CAPACITY = 2016
HORIZONS_STEPS = np.array([3, 6, 12, 18, 24, 36, 48, 60])
COLUMNS = len(REGRESSOR) + len(HORIZONS_STEPS)

# A Hölder constant for each of `REGRESSOR`, then the temperature and the prior's distance in mg/dL.
KERNEL: Floats = np.array([2.0, 1.0, 1.0, 2.0, 1.0, 120.0, 120.0, 60.0, 120.0])
_KERNEL_LIMIT = 2000.0
# Larger errors count as this large.
MAX_ERROR_MG_DL = 250.0
# CHoKI's outputs are errors scaled to this SD, which is about that of a forecast for one hour in mg/dL.
_OUTPUT_SD = 25.0
# However alike its neighbours are, a moment is at least this uncertain, and at most this.
_DOUBT_RANGE = (0.4, 2.5)

# Linear interpolation from the horizons to every step, starting from no error now.
TO_STEPS: Floats = np.array(
    [
        np.interp(np.arange(1, HORIZON_STEPS + 1), [0, *HORIZONS_STEPS], [0, *row])
        for row in np.eye(len(HORIZONS_STEPS))
    ]
)


class Memory(NamedTuple):
    """In single precision, which halves the time of a query."""

    inputs: Array  # (regressor, CAPACITY)
    tilts: Array  # (2, horizons, CAPACITY), each over its mean, so that 1 is the usual moment
    used: Array  # (CAPACITY,)
    kernel: Array
    exponents: Any = None  # of the Hölder distance; None means all 1
    units: Any = None  # (horizons,): the error in mg/dL, over `_error_scale`, that an output of 1 stands for
    usual_gap: Any = None  # (horizons,): between the envelopes of all points together


def padded(points: NDArray[np.float32]) -> Floats:
    """Points (points, COLUMNS) as columns of full capacity, and a last row that is 1 for each point."""
    table = np.zeros((COLUMNS + 1, CAPACITY))
    table[:-1, : len(points)], table[-1, : len(points)] = points.T, 1
    return table


def memory_of(table: Array, kernel: Array, exponents: Array | None = None) -> Memory:
    """Errors are put on one scale, so that one distance serves every horizon and every level of glucose."""
    inputs, used = table[: len(REGRESSOR)], table[-1] > 0
    errors = jnp.clip(table[len(REGRESSOR) : -1], -MAX_ERROR_MG_DL, MAX_ERROR_MG_DL) / _error_scale(inputs[0])

    def mean(values: Array) -> Array:
        return jnp.where(used, values, 0).sum(axis=-1) / jnp.maximum(used.sum(), 1)

    units = (jnp.sqrt(mean(errors**2)) + 1e-3) / _OUTPUT_SD
    outputs = jnp.clip(errors / units[:, None], -4 * _OUTPUT_SD, 4 * _OUTPUT_SD)
    tilts = tilts_of(outputs, kernel[-2])
    usual = jnp.where(used.any(), mean(tilts), 1.0)
    gap = kernel[-2] * jnp.log(usual).sum(axis=0)
    exponents = jnp.ones(len(REGRESSOR)) if exponents is None else exponents
    inputs, tilts, *rest = (
        jnp.asarray(part, jnp.float32)
        for part in (inputs, tilts / usual[..., None], kernel, exponents, units, gap)
    )
    return Memory(inputs, tilts, used, *rest)


def recall(memory: Memory, regressor: Array) -> Envelopes:
    """The envelopes of the prior's error at each of `HORIZONS_STEPS`."""
    return _recollect(memory, regressor)[0]


def _recollect(memory: Memory, regressor: Array) -> tuple[Envelopes, Array]:
    """`recall`, and how uncertain this moment is, as a factor on the usual spread of errors."""
    regressor = regressor.astype(jnp.float32)
    nothing = jnp.zeros(len(HORIZONS_STEPS), jnp.result_type(memory.kernel, memory.tilts))
    found = jax.lax.cond(
        memory.used.any(), lambda: _envelopes(memory, regressor), lambda: Envelopes(nothing, nothing)
    )
    if memory.units is None:
        return found, jnp.ones_like(found.floor)
    # The gap between soft envelopes grows as the variance of the errors nearby.
    widening, unit = found.floor - found.ceiling, memory.units * _error_scale(regressor[0])
    variance = jnp.clip(1 + widening / (memory.usual_gap + 1e-3), *np.square(_DOUBT_RANGE).tolist())
    half_gap = memory.usual_gap / 2
    return Envelopes(unit * (found.floor + half_gap), unit * (found.ceiling - half_gap)), jnp.sqrt(variance)


def _envelopes(memory: Memory, regressor: Array) -> Envelopes:
    # `holder_distances`, with the power as an exponential, which XLA does for many points at once.
    gaps = jnp.abs(regressor[:, None] - memory.inputs)
    if memory.exponents is not None:
        gaps = jnp.exp(memory.exponents[:, None] * jnp.log(gaps + 1e-20))
    distances = memory.kernel[:-2] @ gaps
    return soft_envelopes_of_tilts(distances, memory.tilts, memory.used, memory.kernel[-2], memory.kernel[-1])


def _error_scale(glucose_mg_dl: Array) -> Array:
    return jnp.maximum(glucose_mg_dl, 40) + 50
