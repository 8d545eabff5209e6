"""A trial that is stepped from outside: the caller gives each basal rate, five minutes at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controller_core.decision import Proposal, SolveStatus
from trials.arms import Arm
from trials.plants import PlantName, make_plant
from trials.results import STEPS_PER_DAY, Trace
from trials.scenarios.schema import Scenario
from trials.wearer import Wearer
from trials.world import World, draw_world


@dataclass(frozen=True)
class Design:
    """All but the seed of an episode. The seed also picks the person, so that seeds in a row take turns."""

    scenario: Scenario
    patients: Sequence[str]
    days: int
    plant: PlantName
    gated: bool
    people_seed: int | None

    def world(self, seed: int) -> World:
        patient = self.patients[seed % len(self.patients)]
        return draw_world(self.scenario, patient, self.days, seed, self.people_seed, plant=self.plant)


class Episodes:
    """One for each seed, side by side. `cases` is what a controller may know, and `glucose_mg_dl` is true."""

    def __init__(self, design: Design, seeds: Sequence[int]) -> None:
        self._design, self._arm = design, Arm("agent", gated=design.gated)
        worlds = [_one_step_longer(design.world(seed)) for seed in seeds]
        self.patients = [world.patient for world in worlds]
        self._wearers = [Wearer(world, self._arm, None) for world in worlds]
        self._bodies = make_plant(design.plant, [world.body for world in worlds])
        self._step = 0
        self._observe()

    @property
    def ended(self) -> bool:
        return self._step == self._design.days * STEPS_PER_DAY

    def step(self, rates_u_per_h: Sequence[float]) -> None:
        proposals = [Proposal(SolveStatus.SOLVED, rate) for rate in rates_u_per_h]
        orders = self._arm.orders(self.cases, lambda _: proposals)
        self._bodies.step(
            [wearer.deliver(order) for wearer, order in zip(self._wearers, orders, strict=True)]
        )
        self._step += 1
        self._observe()

    def trace(self, index: int) -> Trace:
        """Of an episode that has ended."""
        trace = self._wearers[index].trace(self._design.scenario.name)
        return replace(trace, carbs_g=trace.carbs_g[:-1], announced_g=trace.announced_g[:-1])

    def _observe(self) -> None:
        self.glucose_mg_dl = self._bodies.glucose_mg_dl()
        pairs = zip(self._wearers, self.glucose_mg_dl, strict=True)
        self.cases = [wearer.observe(self._step, glucose_mg_dl) for wearer, glucose_mg_dl in pairs]


def _one_step_longer(world: World) -> World:
    """For the observation after the last action: the sensor errs as it last did, and no meal is eaten."""
    longer: dict[str, Any] = {
        name: np.append(values, values[-1:] if name.startswith("sensor") else np.zeros(1, values.dtype))
        for name, values in vars(world).items()
        if isinstance(values, np.ndarray)
    }
    return replace(world, **longer)
