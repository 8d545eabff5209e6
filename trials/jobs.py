"""The unit of work: one arm on one scenario, for a batch of people."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controller_core.decision import Model
from trials._arm import Arm
from trials.draws.person import draw_body
from trials.draws.streams import Streams
from trials.loop import live
from trials.plants import PlantName
from trials.results import Trace
from trials.scenarios.schema import Scenario
from trials.world import draw_world

# Learning days give each person's model; scored days give their trace.
Product = Model | Trace | None


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    arm: Arm
    days: int
    seed: int
    people_seed: int
    plant: PlantName
    learning: bool


def run_batch(
    job: Job,
    patients: Sequence[str],
    models: Sequence[Model | None],
    on_day: Callable[[int], None] | None = None,
) -> list[Product]:
    if job.learning and (identify := job.arm.identify):
        models = [
            model
            or identify(
                name, draw_body(job.scenario.physiology, Streams(job.seed, name), job.plant), job.seed
            )
            for name, model in zip(patients, models, strict=True)
        ]
    if job.days == 0:
        return list(models)
    worlds = [
        draw_world(job.scenario, patient, job.days, job.seed, job.people_seed, job.learning, job.plant)
        for patient in patients
    ]
    learning = job.learning or job.arm.keeps_learning
    wearers = live(worlds, job.arm, models, learning=learning, plant=job.plant, on_day=on_day)
    return [wearer.model if job.learning else wearer.trace(job.scenario.name) for wearer in wearers]
