"""A whole trial: every arm on every scenario, after the learning days."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller_core.decision import Model
from controller_core.errors import InvalidInput
from trials.arms import Arm, arm_named
from trials.checkpoints import Checkpoints, models_digest
from trials.cohort import select_patients
from trials.jobs import Job
from trials.plants import PlantName
from trials.results import TrialResult
from trials.scenarios.files import load_scenario
from trials.scenarios.schema import MAX_DAYS, Scenario
from trials.workers import Batch, Workers, open_workers

# The plant and the controller work on this many people at a time; a batch is a multiple of it if it can be.
BATCH_STEP = 16
MAX_BATCH = 64
# A scored person-day takes 19 kB, so a trial's traces stay under 10 GB.
MAX_PERSON_DAYS = 500_000

Models = Mapping[str, Model | None]
Progress = Callable[[int, int], None]


def run_trial(
    scenarios: str | Sequence[str | Path | Scenario] = "everyday",
    controllers: str | Sequence[str | Arm] = "adaptive",
    patients: str | Sequence[str] = "all",
    *,
    days: int = 3,
    learn_days: int = 0,
    seed: int = 1,
    people_seed: int | None = None,
    plant: PlantName = "fast",
    models: Models | None = None,
    keep_models: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoints: Path | None = None,
    progress: Progress | None = None,
) -> TrialResult:
    """Runs a trial. The result does not depend on `workers`, `scheduler` or `checkpoints`.

    `people_seed` (by default `seed`) fixes bodies, settings and learning days; `seed` fixes the scored days.
    `models` gives each patient's model to start from, and `keep_models` puts the one used in each trace.
    `progress` is told the person-days done and their total.
    """
    names = select_patients(patients, plant)
    plays = [s if isinstance(s, Scenario) else load_scenario(s) for s in _listed(scenarios)]
    arms = [arm if isinstance(arm, Arm) else arm_named(arm) for arm in _listed(controllers)]
    plays, arms = _distinct("scenario", plays), _distinct("controller", arms)
    _check(days, learn_days, workers, len(names) * len(plays) * len(arms) * days)
    people_seed = seed if people_seed is None else people_seed
    scored = [Job(play, arm, days, seed, people_seed, plant, False) for play in plays for arm in arms]
    lessons = {
        job: _lesson(job, learn_days) for job in scored if job.arm.identify or (learn_days and job.arm.learns)
    }
    learning = list(dict.fromkeys(lessons.values()))
    given = {name: (models or {}).get(name) for name in names}

    total = len(names) * sum(job.days for job in learning + scored)
    with open_workers(workers, scheduler) as pool:
        schedule = _Schedule(pool, checkpoints, progress or (lambda done, total: None), total)
        learned = schedule.complete(dict.fromkeys(learning, given))
        used = {job: learned[lessons[job]] if job in lessons else given for job in scored}
        made = schedule.complete(used)
    traces = [
        replace(made[job][name], model=used[job][name]) if keep_models else made[job][name]
        for job in scored
        for name in names
    ]
    descriptions = {play.name: play.description for play in plays}
    return TrialResult(tuple(traces), days, learn_days, seed, plant, descriptions)


def _lesson(job: Job, learn_days: int) -> Job:
    """Equal for scenarios that learn on the same days, which are then lived once."""
    body_only = Scenario(name="learning", physiology=job.scenario.physiology)
    scenario = job.scenario.for_learning() if learn_days else body_only
    return replace(job, scenario=scenario, days=learn_days, seed=job.people_seed, learning=True)


class _Schedule:
    def __init__(self, pool: Workers, folder: Path | None, progress: Progress, total: int) -> None:
        self._pool, self._folder, self._progress, self._total = pool, folder, progress, total
        self._done = 0

    def complete(self, jobs: Mapping[Job, Models]) -> dict[Job, dict[str, Any]]:
        """What each job makes for each person, given their models: read back, or else run and saved."""
        made: dict[Job, dict[str, Any]] = {job: {} for job in jobs}
        stores, batches = {}, []
        for job, models in jobs.items():
            if self._folder is not None:
                stores[job] = Checkpoints(self._folder, job, models_digest(list(models.values())))
                made[job] = {name: product for name, product in stores[job].load() if name in models}
                self._advance(len(made[job]) * job.days)
            left = [name for name in models if name not in made[job]]
            size = _batch_size(job, len(left), len(jobs), self._pool.count)
            for start in range(0, len(left), size):
                names = left[start : start + size]
                batches.append(Batch(job, names, [models[name] for name in names]))
        batches.sort(key=lambda batch: not batch.job.arm.learns)  # the slow ones first, to finish together
        for batch, products in self._pool.run(batches, self._advance):
            if stores:
                stores[batch.job].save(batch.patients, products)
            made[batch.job].update(zip(batch.patients, products, strict=True))
        return made

    def _advance(self, person_days: int) -> None:
        self._done += person_days
        self._progress(self._done, self._total)


def _batch_size(job: Job, people: int, jobs: int, workers: int) -> int:
    """As large as keeps every worker busy."""
    share = max(math.ceil(people / math.ceil(workers / jobs)), 1)
    if job.learning or job.plant == "simglucose":  # slow for each person, so little is gained by more
        return min(share, BATCH_STEP)
    return min(math.ceil(share / BATCH_STEP) * BATCH_STEP, MAX_BATCH)


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | Path | Scenario | Arm) else list(value)


def _distinct(field: str, entries: list[Any]) -> list[Any]:
    unique = list(dict.fromkeys(entries))
    if not unique:
        raise InvalidInput(field, "give at least one")
    names = [entry.name for entry in unique]
    for name in names:
        if names.count(name) > 1:
            raise InvalidInput(field, f"two different ones are called {name!r}; give one another name")
    return unique


def _check(days: int, learn_days: int, workers: int, person_days: int) -> None:
    for field, value, lowest in (("days", days, 1), ("learn-days", learn_days, 0)):
        if not (isinstance(value, int) and lowest <= value <= MAX_DAYS):
            raise InvalidInput(field, f"must be a whole number from {lowest} to {MAX_DAYS}, not {value}")
    if workers < 1:
        raise InvalidInput("workers", f"must be 1 or more, not {workers}")
    if person_days > MAX_PERSON_DAYS:
        problem = (
            f"{person_days:,} scored person-days is over the limit of {MAX_PERSON_DAYS:,}; split the trial"
        )
        raise InvalidInput("days", problem)
