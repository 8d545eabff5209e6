"""What the JAX plants share: people are stepped in blocks of one width, by one integrator."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from controller_core.numerics import Array, jax, jnp, one_kernel
from controller_core.records import Floats

# People are stepped this many at a time: one compilation serves any cohort, and rounding is the same in all.
WIDTH = 16

Step = Callable[[Array, Array, Array, Array, Array], Array]


def integrate(slopes: Callable[[Array], Array], start: Array, minutes: int) -> Array:
    """Classic Runge-Kutta, in steps of half a minute."""

    def half_minute(_: int, x: Array) -> Array:
        def stage(index: int, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            total, slope = sums
            slope = slopes(x + jnp.array([0.0, 0.25, 0.25, 0.5])[index] * slope)
            return total + jnp.array([1.0, 2.0, 2.0, 1.0])[index] / 12 * slope, slope

        return jax.lax.fori_loop(0, 4, stage, (x, jnp.zeros_like(x)))[0]

    return jax.lax.fori_loop(0, 2 * minutes, half_minute, start)


def compiled(step: Step) -> Callable[[Any, Any, Any], Array]:
    """`step` for one block, with its three inputs in one array."""
    return jax.jit(one_kernel(lambda state, parameters, inputs: step(state, parameters, *inputs)))


class BlockPlant:
    """A subclass gives its equations' `pack`, its `compiled` step and its `glucose_mg_dl`."""

    _pack: Callable[[Sequence[Mapping[str, float]]], tuple[Floats, Floats]]
    _step: Callable[[Any, Any, Any], Array]
    _glucose: Callable[[Any, Any], Any]

    def __init__(self, people: Sequence[Mapping[str, float]]) -> None:
        self._count = len(people)
        self._state, self._parameters = self._pack([*people, *[people[0]] * (-len(people) % WIDTH)])
        self._inputs = np.zeros((3, self._state.shape[1]))
        blocks = [slice(start, start + WIDTH) for start in range(0, len(people), WIDTH)]
        self._blocks = [(block, jnp.asarray(self._parameters[:, block])) for block in blocks]

    def glucose_mg_dl(self) -> list[float]:
        return list(self._glucose(self._state, self._parameters)[: self._count].tolist())

    def step(self, inputs: Sequence[tuple[float, float, float]]) -> None:
        self._inputs.T[: self._count] = inputs
        stepped = [
            self._step(self._state[:, block], parameters, self._inputs[:, block])
            for block, parameters in self._blocks
        ]
        self._state = np.concatenate([np.asarray(block) for block in stepped], axis=1)
