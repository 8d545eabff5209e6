"""The bodies that a trial steps: `fast`, `hovorka` and `kanderian` in JAX, and the simglucose reference."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Literal, Protocol, cast

PlantName = Literal["fast", "simglucose", "hovorka", "kanderian"]
# These two step simglucose's people. The others have people of their own.
_SIMGLUCOSE_PLANTS = ("fast", "simglucose")


class Plant(Protocol):
    def glucose_mg_dl(self) -> list[float]: ...

    def step(self, inputs: Sequence[tuple[float, float, float]]) -> None:
        """Five minutes, given each person's insulin in U, carbohydrate in g, and insulin's effect."""


def make_plant(name: PlantName, bodies: Sequence[Mapping[str, float]]) -> Plant:
    """A plant's module is imported on first use, because JAX and simglucose are slow to load."""
    module = "reference" if name == "simglucose" else name
    return cast(Plant, getattr(import_module(f"{__name__}.{module}"), f"{module.title()}Plant")(bodies))


def plant_of(body: Mapping[str, float]) -> PlantName:
    """The JAX plant whose parameters these are."""
    return "hovorka" if "EGP0" in body else "kanderian" if "GEZI" in body else "fast"
