"""Trees of arrays in the form that is quickest to hand to a compiled function.

Each argument costs a call more than copying a few hundred numbers does, so small arrays travel as one.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from controller_core.numerics import Array, jax
from controller_core.records import Floats

_SMALL = 1000


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Packed:
    small: Array  # in double precision, which holds single precision and truth values exactly
    large: list[Array]
    layout: Any = field(metadata={"static": True})  # the tree, and each leaf's shape and type

    def unpacked(self) -> Any:
        structure, kinds = self.layout
        leaves, large, start = [], iter(self.large), 0
        for shape, dtype in kinds:
            if (size := math.prod(shape)) > _SMALL:
                leaves.append(next(large))
            else:
                leaves.append(self.small[start : start + size].reshape(shape).astype(dtype))
                start += size
        return jax.tree.unflatten(structure, leaves)


def pack(tree: Any) -> Packed:
    leaves, structure = jax.tree.flatten(tree)
    small = np.concatenate([np.asarray(leaf).ravel() for leaf in leaves if leaf.size <= _SMALL], dtype=float)
    layout = _shared((structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)))
    return Packed(jax.device_put(small), [leaf for leaf in leaves if leaf.size > _SMALL], layout)


def aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array that JAX takes without copying, since it starts at a multiple of 64 bytes."""
    room = np.empty(math.prod(shape) + 8)
    start = -room.ctypes.data % 64 // room.itemsize
    return room[start : start + math.prod(shape)].reshape(shape)


@cache
def _shared(layout: Any) -> Any:
    """Every call compares layouts, which takes no time if equal ones are one object."""
    return layout
