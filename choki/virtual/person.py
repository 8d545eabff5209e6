"""One simglucose person, five minutes at a time. They eat, bolus and wear a sensor just as in a trial."""

from dataclasses import replace

import numpy as np

from controller_core.decision import STEP_S, Command, Mode, Reason
from controller_core.errors import InvalidInput
from device_adapters.ports import BasalCommand, Bolus, Cgm, Meal
from trials.arms import Arm, Order
from trials.cohort import select_patients
from trials.plants import PlantName, make_plant
from trials.results import STEP_MIN, Trace
from trials.scenarios.files import load_scenario
from trials.scenarios.schema import MAX_DAYS
from trials.wearer import Wearer
from trials.world import World, draw_world

CONTROLLER = "adaptive"


def choose_world(patient: str, scenario: str, days: int, seed: int) -> World:
    try:
        (name,) = select_patients([patient])
    except ValueError:
        problem = f"{patient[:60]!r} is not one person; use adolescent#, adult# or child#001 to #010"
        raise InvalidInput("--patient", problem) from None
    if not 1 <= days <= MAX_DAYS:
        raise InvalidInput("--days", f"must be from 1 to {MAX_DAYS}, not {days}")
    return draw_world(load_scenario(scenario), name, days, seed)


class VirtualPerson:
    """Each step is `act`, then five minutes of pumping, then `live`."""

    def __init__(self, world: World, plant: PlantName = "simglucose") -> None:
        self.world, self.step, self.steps = world, 0, len(world.carbs_g)
        self.plant: PlantName = plant
        self._body = make_plant(plant, [world.body])
        # The pump is outside, so the wearer is told what ran, as if by a link that never fails.
        told = replace(world, link_lost=np.zeros_like(world.link_lost))
        self._wearer = Wearer(told, Arm(CONTROLLER, gated=False), None)
        self.cgm: Cgm = self._wearer.cgm

    @property
    def now_s(self) -> float:
        return self.world.start_s + self.step * STEP_S

    @property
    def next_s(self) -> float:
        return self.now_s + STEP_S

    @property
    def glucose_mg_dl(self) -> float:
        return self._body.glucose_mg_dl()[0]

    def act(self) -> tuple[list[Meal], list[Bolus]]:
        """The sensor measures. Returns the meals that the person announces now, and their boluses."""
        now_s = self.now_s
        history = self._wearer.observe(self.step, self.glucose_mg_dl).history
        meals, boluses = history.meals.between(now_s, now_s), history.boluses.between(now_s, now_s)
        return (
            [Meal(now_s, grams, f"virtual-meal:{now_s:.0f}") for _, grams in meals.rows()]
            + [
                Meal(now_s, grams, f"virtual-rescue:{now_s:.0f}", treats_low=True)
                for _, grams in history.low_treatments.between(now_s, now_s).rows()
            ],
            [Bolus(now_s, units, f"virtual-bolus:{now_s:.0f}") for _, units in boluses.rows()],
        )

    def live(self, basal_u: float, bolus_u: float, command: BasalCommand | None = None) -> None:
        """Five minutes pass, in which the pump gave this much, under that command if any."""
        mode, reason = (Mode(command.mode), command.reason_code) if command else (Mode.FALLBACK, "no_command")
        ran = Command(basal_u * 60 / STEP_MIN, STEP_MIN, mode, (Reason(reason, ""),))
        _, carbs_g, insulin_effect = self._wearer.deliver(Order(ran))
        self._body.step([((basal_u + bolus_u) * self.world.absorbed[self.step], carbs_g, insulin_effect)])
        self.step += 1

    def live_on_schedule(self) -> list[Meal | Bolus]:
        """A whole step with no controller."""
        meals, boluses = self.act()
        basal_u = self.world.therapy.scheduled_u_per_h(self.now_s) * STEP_MIN / 60
        self.live(basal_u, sum(bolus.units for bolus in boluses))
        return [*meals, *boluses]

    def trace(self, scenario: str) -> Trace:
        """The record of a person who has lived all their steps."""
        return self._wearer.trace(scenario)
