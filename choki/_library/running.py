"""Controllers in closed loop: on virtual people, or on a real person's days."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from choki._library.person import Person, _checked
from controller_core.decision import Case, Proposal, SolveStatus
from controller_core.errors import InvalidInput
from trials.arms import Arm, Participant, Proposer, arm_named
from trials.plants import PlantName
from trials.results import TrialResult
from trials.runner import _distinct, run_trial
from trials.scenarios.files import STANDARD, load_scenario, scenario_from_dict
from trials.scenarios.schema import Scenario

Controller = str | Callable[[Case], float] | Arm
Controllers = Controller | Iterable[Controller] | Mapping[str, Controller]
AnyScenario = str | Path | Mapping[str, Any] | Scenario


def trial(
    scenarios: AnyScenario | Iterable[AnyScenario] = "everyday",
    controllers: Controllers = "adaptive",
    patients: str | Sequence[str] = "all",
    *,
    days: int = 3,
    learn_days: int = 0,
    seed: int = 1,
    plant: PlantName = "fast",
    workers: int = 1,
) -> TrialResult:
    """Runs each controller in each scenario, on the same virtual people and days, as `choki trial` does.

    A scenario is a built-in name, a TOML file, or a dictionary of such a file's content. A controller is a
    name, or a function from a `Case` to a basal rate in U/h, which runs behind the safety gate. A dictionary
    of controllers gives them names.
    """
    given = _listed(scenarios)
    plays = [_scenario(one) for each in given for one in (STANDARD if each == "standard" else [each])]
    arms = _arms(controllers, person_boluses=False)
    result = run_trial(
        plays, arms, patients, days=days, learn_days=learn_days, seed=seed, plant=plant, workers=workers
    )
    for name in result.controllers:  # the fallback hides a failing controller behind plausible outcomes
        if failed := sum(trace.steps_settled_by("solver_failed") for trace in result.select(controller=name)):
            warnings.warn(f"{name} gave no rate in {failed:,} steps, which fell back.", stacklevel=2)
    return result


def relive(
    person: Person,
    controllers: Controllers = "adaptive",
    *,
    days: int = 7,
    learn_days: int = 28,
    strengths: float | Iterable[float] = (0.6, 1.0, 1.5),
) -> pd.DataFrame:
    """Estimates how the person's last days would have gone under each controller, as `choki relive` does.

    There is a row of outcomes for each controller and strength, with the record itself as `lived`. A
    strength is a guess at a unit's peak effect, as a multiple of 1800 over the daily units. The table's
    `attrs["notes"]` say what was learned and assumed.
    """
    from trials.relive import last_days
    from trials.relive._compare import compare
    from trials.relive._effect import check_strength
    from trials.relive._replay import LIVED

    arms = _arms(controllers, person_boluses=True)
    if any(arm.name == LIVED for arm in arms):
        raise InvalidInput("controllers", f"{LIVED!r} names the record itself; give yours another name")
    guesses = [(check_strength(each), "usual") for each in dict.fromkeys(_listed(strengths))]
    if not guesses:
        raise InvalidInput("strengths", "give at least one")
    if not 0 <= learn_days <= 28:
        raise InvalidInput("learn_days", f"must be from 0 to 28, not {learn_days}")
    pump = None if _checked(person).therapy_is_estimated else person.therapy
    record = last_days(person.history, days, person.therapy.timezone, pump)
    document = compare(record, arms, guesses, learn_days, lambda done, total: None).to_json()
    frame = pd.DataFrame(document["results"]).drop(columns="curve")
    frame.attrs["notes"] = document["notices"]
    return frame


@dataclass(frozen=True)
class _Rule:
    """A function of one case as an arm's proposer. It is not asked while there is no reading at all."""

    rate_u_per_h: Callable[[Case], float]

    def __call__(self, participants: Sequence[Participant]) -> Proposer:
        return lambda cases: [self._propose(case) for case in cases]

    def _propose(self, case: Case) -> Proposal:
        if not len(case.history.readings):
            return Proposal(SolveStatus.NO_DATA)
        rate = self.rate_u_per_h(case)
        try:
            return Proposal(SolveStatus.SOLVED, float(rate))
        except (TypeError, ValueError):
            raise InvalidInput(
                "controllers", f"a function returned {rate!r:.60}, not a rate in U/h"
            ) from None


def _arms(controllers: Controllers, person_boluses: bool) -> list[Arm]:
    def arm(controller: Controller) -> Arm:
        if isinstance(controller, Arm):
            return controller
        if isinstance(controller, str):
            return arm_named(controller, person_boluses)
        if not callable(controller):
            raise InvalidInput("controllers", f"{controller!r:.60} is neither a name nor a function")
        return Arm(getattr(controller, "__name__", type(controller).__name__), proposer=_Rule(controller))

    if isinstance(controllers, Mapping):
        arms = [replace(arm(each), name=str(name)) for name, each in controllers.items()]
    else:
        arms = [arm(each) for each in _listed(controllers)]
    return _distinct("controllers", arms)


def _scenario(given: AnyScenario) -> Scenario:
    if isinstance(given, Mapping):
        return scenario_from_dict(dict(given))
    return given if isinstance(given, Scenario) else load_scenario(given)


def _listed(given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping | Scenario)
    return list(given) if several else [given]
