"""The bodies that a trial steps: `fast`, in JAX, and the simglucose reference."""

from collections.abc import Mapping, Sequence
from typing import Literal, Protocol

PlantName = Literal["fast", "simglucose"]


class Plant(Protocol):
    def glucose_mg_dl(self) -> list[float]: ...

    def step(self, inputs: Sequence[tuple[float, float, float]]) -> None:
        """Five minutes, given each person's insulin in U, carbohydrate in g, and insulin's effect."""


def make_plant(name: PlantName, bodies: Sequence[Mapping[str, float]]) -> Plant:
    if name == "simglucose":
        from trials.plants.reference import ReferencePlant

        return ReferencePlant(bodies)
    from trials.plants.fast import FastPlant

    return FastPlant(bodies)
