"""Random generators keyed by seed, person, purpose and day."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from trials.results import STEP_MIN, STEPS_PER_DAY
from trials.scenarios.schema import Daily, minute_of_day

Entry = TypeVar("Entry", bound=Daily)


@dataclass(frozen=True)
class Streams:
    """A person's draws depend on nothing else: not on the cohort, the trial's length or other draws."""

    seed: int
    patient: str
    learning: bool = False

    def generator(self, purpose: str, day: int = 0) -> np.random.Generator:
        key = f"{self.seed}/{self.patient}/{'learning' if self.learning else 'scored'}/{purpose}/{day}"
        return np.random.default_rng(int.from_bytes(hashlib.sha256(key.encode()).digest()[:16]))

    def normal(self, purpose: str, days: int, per_day: int = STEPS_PER_DAY) -> np.ndarray:
        return np.concatenate([self.generator(purpose, day).standard_normal(per_day) for day in range(days)])

    def uniform(self, purpose: str, days: int, per_day: int = STEPS_PER_DAY) -> np.ndarray:
        return np.concatenate([self.generator(purpose, day).random(per_day) for day in range(days)])

    def occurrences(
        self, purpose: str, entries: Sequence[Entry], days: int
    ) -> Iterator[tuple[Entry, int, np.random.Generator]]:
        """Each time that an entry happens: the entry, its step, and a generator for its other draws."""
        for day in range(days):
            for index, entry in enumerate(entries):
                if entry.days is not None and day + 1 not in entry.days:
                    continue
                generator = self.generator(f"{purpose}/{index}", day)
                if generator.random() < entry.probability:
                    minute = minute_of_day(entry.time) + entry.time_sd_min * generator.standard_normal()
                    step = min(max(steps(minute), 0), STEPS_PER_DAY - 1)
                    yield entry, day * STEPS_PER_DAY + step, generator


def steps(minutes: float) -> int:
    return round(minutes / STEP_MIN)
