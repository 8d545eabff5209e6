"""The runs behind the comparison. Each is kept in a folder, so that an interrupted benchmark resumes."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.oref0 import oref0_traces
from controller_core import adaptive
from controller_core.models import model_from_json
from controller_core.optimiser.tuning import LEARNED
from controller_core.predictor.model import day_one_model
from trials.arms import Arm, arm_named
from trials.cohort import select_patients
from trials.loop import live
from trials.report.scores import score
from trials.scenarios.files import load_scenario
from trials.world import draw_world

DAYS, LEARN_DAYS = 3, 14
OUTCOMES = ("gri", "in_range", "below_70", "below_54")
PATIENTS = select_patients("all")
UNTIGHTENED = LEARNED._replace(
    margin_mg_dl=0,
    spread_share=0,
    insulin_doubt=0,
    carbs_doubt=0,
    fast_doubt=0,
    slow_doubt=0,
    fall_share=1,
    rise_share=1,
)
# What each step of the ablation keeps of a learned model. All run with `UNTIGHTENED`.
ABLATION = {
    "prior alone": lambda model: None,
    "+ fitting": lambda model: replace(model.without_memory(), trend=day_one_model().trend),
    "+ trend": lambda model: model.without_memory(),
    "+ CHoKI": lambda model: model,
}


class Runs:
    """`people_seed` fixes the people and their learning days, so one learning serves every scored seed."""

    def __init__(self, folder: Path, people_seed: int) -> None:
        self.folder, self.people_seed = folder / f"people-{people_seed}", people_seed
        self.folder.mkdir(parents=True, exist_ok=True)

    def outcomes(self, arm: str, name: str, seed: int, patients: list[str] = PATIENTS) -> list[list[float]]:
        """A row of `OUTCOMES` for each person. `arm` is oref0, day one, learned, or a step of `ABLATION`."""

        def run() -> list[list[float]]:
            if arm == "oref0":
                traces = oref0_traces(name, seed, patients, people_seed=self.people_seed)
            else:
                worlds = [
                    draw_world(load_scenario(name), one, DAYS, seed, self.people_seed) for one in patients
                ]
                models = [None if arm == "day one" else self._model(name, one) for one in patients]
                controller = arm_named("adaptive")
                if arm in ABLATION:
                    models = [ABLATION[arm](model or day_one_model()) for model in models]
                    controller = Arm(
                        arm, "adaptive", proposer=lambda _: partial(adaptive.propose_many, tuning=UNTIGHTENED)
                    )
                traces = [wearer.trace(name) for wearer in live(worlds, controller, models)]
            return [[getattr(score(trace), outcome) for outcome in OUTCOMES] for trace in traces]

        return self._kept(f"{arm} {name} {seed} {len(patients)}", run)

    def _model(self, name: str, patient: str):
        scenario = load_scenario(name)

        def run():
            world = draw_world(scenario.for_learning(), patient, LEARN_DAYS, self.people_seed, learning=True)
            (wearer,) = live([world], arm_named("adaptive"), learning=True)
            return wearer.model and wearer.model.to_json()

        stored = self._kept(f"model {lesson(name)} {patient}", run)
        return stored and model_from_json(stored)

    def _kept(self, name: str, run: Callable):
        path = self.folder / f"{name}.json"
        if not path.exists():
            draft = path.with_suffix(".part")
            draft.write_text(json.dumps(run()))
            draft.replace(path)
        return json.loads(path.read_text())


def lesson(name: str) -> str:
    """Equal for scenarios whose people learn on the same days."""
    scenario = load_scenario(name)
    return ("varied " if name.startswith("varied") else "") + (scenario.learn_on or scenario).name
