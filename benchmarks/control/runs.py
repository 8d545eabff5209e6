"""The runs behind the comparison. Each is kept in a folder, so that an interrupted benchmark resumes."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

from benchmarks.people import week_of
from benchmarks.tuning.pool import lesson, models_after
from benchmarks.tuning.population import day_one_without
from controller_core import adaptive
from controller_core.models import model_from_json
from controller_core.optimiser.tuning import LEARNED
from controller_core.predictor import _holder, learning
from controller_core.predictor.memory import KERNEL
from trials.arms import Arm, arm_named
from trials.cohort import select_patients
from trials.loop import live
from trials.oref0 import Driving, oref0_arm
from trials.relive import CURVES, learned_model, relive
from trials.report.scores import score
from trials.scenarios.files import load_scenario
from trials.world import draw_world

DAYS = 3
# Tuning uses every second of simglucose's people, none of these, and other draws of the other bodies.
PEOPLE = {
    "fast": tuple(one for index, one in enumerate(select_patients("all")[::2]) if index % 3 != 1),
    "hovorka": select_patients("drawn:10", "hovorka"),
    "kanderian": select_patients("drawn:10", "kanderian"),
}
PEERS = {"oref0": Driving(), "oref0, simulator's autosens": Driving(autosens="simulator")}
UNBRAKED = LEARNED._replace(brake_floor_mg_dl=-1e6)


class Runs:
    """An arm is a peer, `day one`, `learned`, or a learned model `without CHoKI` or `without the brake`."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.seed = folder, seed
        folder.mkdir(parents=True, exist_ok=True)

    def simulated(self, arm: str, plant: str, name: str) -> list[list[float]]:
        """For each person: GRI, and the time under 70, under 54, and under 70 on the second day."""

        def run() -> list[list[float]]:
            worlds = [
                draw_world(load_scenario(name), one, DAYS, self.seed, plant=plant) for one in PEOPLE[plant]
            ]
            models = self._models(plant, name) if _learns(arm) else None
            traces = [wearer.trace(name) for wearer in live(worlds, _arm(arm), models)]
            return [
                [one.gri, one.below_70, one.below_54, 100 * float((trace.glucose_mg_dl[288:576] < 70).mean())]
                for trace, one in zip(traces, map(score, traces), strict=True)
            ]

        return self._kept(f"{arm} {plant} {name} {self.seed}", run)

    def relived(self, arm: str, person: str, strength: float, curve: str) -> list[float]:
        """GRI, the time under 70 and under 54, and `Relived.basal_figures`."""

        def learn():
            with patch.object(_holder, "fit", no_neighbours if arm == "without CHoKI" else _holder.fit):
                model = learned_model(week_of(person), arm_named("adaptive")).model
            return model and model.to_json()

        def run() -> list[float]:
            plain = partial(day_one_without, person)
            with (
                patch.object(adaptive, "day_one_model", plain),
                patch.object(learning, "day_one_model", plain),
            ):
                stored = _learns(arm) and self._kept(f"model {person} {arm == 'without CHoKI'}", learn)
                model = model_from_json(stored) if stored else None
                week = relive(week_of(person), _arm(arm), model, strength=strength, curve=CURVES[curve])
            return [
                week.outcomes.gri,
                week.outcomes.below_70,
                week.outcomes.below_54,
                *week.basal_figures.values(),
            ]

        return self._kept(f"{arm} {person} {strength:g} {curve}", run)

    def _models(self, plant: str, name: str) -> list:
        def run() -> list:
            models = models_after([(plant, name, one) for one in PEOPLE[plant]], self.seed)
            return [model and model.to_json() for model in models]

        stored = self._kept(f"models {plant} {lesson(name)} {self.seed}", run)
        return [one and model_from_json(one) for one in stored]

    def _kept(self, name: str, run: Callable):
        path = self.folder / f"{name}.json"
        if not path.exists():
            result = json.dumps(run())
            draft = path.with_suffix(".part")
            draft.write_text(result)
            draft.replace(path)
        return json.loads(path.read_text())


def no_neighbours(*_):
    """Hölder constants under which no moment is near another, so that the band is fitted without CHoKI."""
    kernel = KERNEL.copy()
    kernel[:-2] = 2000.0
    return kernel, 1.0 + 0 * kernel[:-2]


def _learns(arm: str) -> bool:
    return arm != "day one" and not arm.startswith("oref0")


def _arm(name: str) -> Arm:
    if name.startswith("oref0"):
        return oref0_arm(PEERS[name]) if name in PEERS else arm_named(name)
    if name == "without the brake":
        return Arm(name, "adaptive", proposer=lambda _: partial(adaptive.propose_many, tuning=UNBRAKED))
    return arm_named("adaptive")
