"""Each person's outcomes, their cohort means, and paired differences between controllers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import stdtrit

from controller_core.decision import STEP_S
from controller_core.outcomes import Outcomes, outcomes
from controller_core.records import Floats
from trials.results import Trace, TrialResult

CONFIDENCE = 0.95
AVERAGED = (
    "in_range",
    "in_tight_range",
    "below_54",
    "below_70",
    "above_180",
    "above_250",
    "gri",
    "mean_mg_dl",
    "sd_mg_dl",
    "cv_percent",
    "gmi_percent",
    "lbgi",
    "hbgi",
    "low_events",
    "very_low_events",
    "daily_insulin_u",
)
COMPARED = ("gri", "in_range", "below_70", "below_54", "above_180", "mean_mg_dl", "daily_insulin_u")

_SCORED: WeakKeyDictionary[Trace, Outcomes] = WeakKeyDictionary()


class Interval(NamedTuple):
    """A mean and its confidence interval, which one person alone does not have."""

    mean: float
    low: float | None
    high: float | None

    @property
    def excludes_zero(self) -> bool:
        return self.low is not None and self.high is not None and (self.low > 0 or self.high < 0)


@dataclass(frozen=True)
class Summary:
    """Means over people. A `scenario` of None stands for all scenarios together."""

    scenario: str | None
    controller: str
    people: int
    means: dict[str, float]


@dataclass(frozen=True)
class Difference:
    """`controller` minus `baseline`, person by person."""

    scenario: str | None
    controller: str
    baseline: str
    people: int
    intervals: dict[str, Interval]


def score(trace: Trace) -> Outcomes:
    """The outcomes of one person's true glucose."""
    if trace not in _SCORED:
        _SCORED[trace] = outcomes(trace.glucose_mg_dl, STEP_S, trace.daily_insulin_u * trace.days)
    return _SCORED[trace]


def summaries(result: TrialResult) -> list[Summary]:
    found = []
    for scenario in _groups(result):
        for controller in result.controllers:
            if traces := result.select(scenario, controller):
                means = dict(zip(AVERAGED, _table(traces, AVERAGED).mean(axis=0).tolist(), strict=True))
                found.append(Summary(scenario, controller, len({t.patient for t in traces}), means))
    return found


def differences(result: TrialResult) -> list[Difference]:
    """Every pair of controllers, the earlier one minus the later one.

    Over all scenarios a person's differences are averaged first: meeting someone eight times does not
    make eight people.
    """
    found = []
    for scenario in _groups(result):
        for controller, baseline in combinations(result.controllers, 2):
            others = {(t.scenario, t.patient): t for t in result.select(scenario, baseline)}
            by_person: dict[str, list[Floats]] = {}
            for trace in result.select(scenario, controller):
                if other := others.get((trace.scenario, trace.patient)):
                    ours, theirs = _table([trace, other], COMPARED)
                    by_person.setdefault(trace.patient, []).append(ours - theirs)
            if by_person:
                table = np.array([np.mean(rows, axis=0) for rows in by_person.values()])
                intervals = dict(zip(COMPARED, map(mean_interval, table.T), strict=True))
                found.append(Difference(scenario, controller, baseline, len(table), intervals))
    return found


def by_pair(rows: Sequence[Difference]) -> dict[tuple[str, str], list[Difference]]:
    pairs: dict[tuple[str, str], list[Difference]] = {}
    for row in rows:
        pairs.setdefault((row.controller, row.baseline), []).append(row)
    return pairs


def mean_interval(values: Floats) -> Interval:
    """Student's t interval of the mean."""
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return Interval(mean, None, None)
    reach = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * values.std(ddof=1) / count**0.5)
    return Interval(mean, mean - reach, mean + reach)


def _groups(result: TrialResult) -> list[str | None]:
    return [*result.scenarios, None] if len(result.scenarios) > 1 else [*result.scenarios]


def _table(traces: Sequence[Trace], fields: Sequence[str]) -> Floats:
    return np.array([[getattr(score(trace), field) for field in fields] for trace in traces], dtype=float)
