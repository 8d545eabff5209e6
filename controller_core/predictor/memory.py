"""CHoKI's data: situations that the person has been in, and the error that the prior then made."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_core.numerics import Array, jnp
from controller_core.predictor.choki import Envelopes, holder_distances, soft_envelopes_of_tilts, tilts_of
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
# Larger errors count as this large. It also keeps exp(error / temperature) within single precision.
MAX_ERROR_MG_DL = 250.0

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
    tilts: Array  # (2, horizons, CAPACITY)
    used: Array  # (CAPACITY,)
    kernel: Array


def padded(points: NDArray[np.float32]) -> Floats:
    """Points (points, COLUMNS) as columns of full capacity, and a last row that is 1 for each point."""
    table = np.zeros((COLUMNS + 1, CAPACITY))
    table[:-1, : len(points)], table[-1, : len(points)] = points.T, 1
    return table


def memory_of(table: Array, kernel: Array) -> Memory:
    inputs, errors_mg_dl = table[: len(REGRESSOR)], table[len(REGRESSOR) : -1]
    tilts = tilts_of(jnp.clip(errors_mg_dl, -MAX_ERROR_MG_DL, MAX_ERROR_MG_DL), kernel[-2])
    inputs, tilts, kernel = (jnp.asarray(part, jnp.float32) for part in (inputs, tilts, kernel))
    return Memory(inputs, tilts, table[-1] > 0, kernel)


def recall(memory: Memory, regressor: Array) -> Envelopes:
    """The envelopes of the prior's error at each of `HORIZONS_STEPS`."""
    distances = holder_distances(regressor.astype(jnp.float32), memory.inputs, memory.kernel[:-2])
    return soft_envelopes_of_tilts(distances, memory.tilts, memory.used, memory.kernel[-2], memory.kernel[-1])
