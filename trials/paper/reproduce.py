"""The paper's trials, and its future work, as runs on simglucose's people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from controller_core.errors import InvalidInput
from controller_core.numerics import jax
from controller_core.paper.identification import Choice, Probe, cross_validate, probes
from controller_core.paper.model import PaperModel
from controller_core.paper.narx import PMOL_MIN_PER_U_H, PMOL_PER_U
from controller_core.records import Floats
from controller_core.therapy import ControllerName
from trials.arms import Arm
from trials.draws.person import draw_body
from trials.draws.streams import Streams
from trials.paper.identify import Recipe, identified_model, recordings
from trials.paper.published import _holder_constants_for
from trials.plants.fast import STATE, pack, step
from trials.results import STEP_MIN, Trace
from trials.runner import Progress, run_trial
from trials.scenarios.files import scenario_from_dict
from trials.scenarios.schema import Physiology, Scenario

STEADY, VARYING = "steady", "varying"
SWING_PERCENT = 30.0
# Around breakfast, lunch and dinner.
PART_STARTS_H = (4.0, 11.0, 17.0)
BOLUS_STEPS = 96
_step = jax.jit(step)


class Run(NamedTuple):
    """One arm on one scenario. `settings` are changed from the recipe's."""

    scenario: str
    name: str
    controller: ControllerName = "paper"
    gated: bool = False
    settings: Mapping[str, Any] = {}
    by_part_of_day: bool = False
    published_constants: bool = False  # the paper's Hölder constants, in place of fitted ones
    shared_constants: tuple[float, ...] = ()  # one set of Hölder constants for everyone


_LIMIT, _NO_LIMIT = {"insulin_limit": True}, {"insulin_limit": False}
_SHARED = (0.74, 5.0, 0.09)  # near the published constants of adult 3
RUNS = (
    Run(STEADY, "constant", "constant"),
    Run(STEADY, "constant-gated", "constant", gated=True),
    Run(STEADY, "no-limit", settings=_NO_LIMIT),
    Run(STEADY, "no-limit-gated", gated=True, settings=_NO_LIMIT),
    Run(STEADY, "limit", settings=_LIMIT),
    Run(STEADY, "limit-gated", gated=True, settings=_LIMIT),
    Run(STEADY, "published-L-no-limit", settings=_NO_LIMIT, published_constants=True),
    Run(STEADY, "published-L-limit", settings=_LIMIT, published_constants=True),
    Run(STEADY, "shared-L-no-limit", settings=_NO_LIMIT, shared_constants=_SHARED),
    Run(STEADY, "shared-L-limit", settings=_LIMIT, shared_constants=_SHARED),
    Run(STEADY, "exponential", settings=_LIMIT | {"insulin_curve": "exponential"}),
    Run(STEADY, "polynomial", settings=_LIMIT | {"insulin_curve": "polynomial"}),
    Run(STEADY, "adaptive", "adaptive", gated=True),
    Run(VARYING, "constant", "constant"),
    Run(VARYING, "constant-gated", "constant", gated=True),
    Run(VARYING, "limit", settings=_LIMIT),
    Run(VARYING, "limit-gated", gated=True, settings=_LIMIT),
    Run(VARYING, "online", settings=_LIMIT | {"online": True}),
    Run(VARYING, "day-parts", settings=_LIMIT, by_part_of_day=True),
    Run(VARYING, "adaptive", "adaptive", gated=True),
)
FUTURE_WORK = {"exponential", "polynomial", "online", "day-parts"}


class Person(NamedTuple):
    model: PaperModel
    probes: list[Probe]
    cross_validated: Choice
    bolus_left: Floats  # the share of a bolus still in the simulated body, every five minutes


@dataclass
class Reproduction:
    days: int
    seed: int
    recipe: Recipe
    people: dict[str, Person] = field(default_factory=dict)  # empty if no run needed a model
    traces: dict[tuple[str, str], Sequence[Trace]] = field(default_factory=dict)  # by scenario and run
    with_published_constants: dict[str, PaperModel] = field(default_factory=dict)


def select_runs(names: Sequence[str], future_work: bool) -> list[Run]:
    """The runs named, or by default all but the future work."""
    known = list(dict.fromkeys(run.name for run in RUNS))
    for name in names:
        if name not in known:
            raise InvalidInput("run", f"{name[:60]!r} is not known; use {', '.join(known)}")
    wanted = {*(names or set(known) - FUTURE_WORK), *(FUTURE_WORK if future_work else ())}
    return [run for run in RUNS if run.name in wanted]


def reproduce(
    patients: Sequence[str], runs: Sequence[Run], days: int, seed: int, recipe: Recipe, progress: Progress
) -> Reproduction:
    """`progress` counts person-days, and an identification as one."""
    found = Reproduction(days, seed, recipe)
    identifying = any(run.controller == "paper" for run in runs)
    total = len(patients) * (identifying + sum(days + run.by_part_of_day for run in runs))
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        progress(done, total)

    bodies = {name: draw_body(Physiology(), Streams(seed, name)) for name in patients}
    for name in patients if identifying else ():
        found.people[name] = _person(name, bodies[name], seed, recipe)
        advance(1)
    for run in runs:
        models = {}
        for name in patients if run.controller == "paper" else ():
            model = identified_model(name, bodies[name], seed, _recipe_for(run, name, recipe))
            if run.published_constants:
                found.with_published_constants[name] = model
            models[name] = replace(model, settings=replace(model.settings, **run.settings))
            advance(run.by_part_of_day)
        online = any(model.settings.online for model in models.values())
        trial = run_trial(
            [_scenario(run.scenario, recipe)],
            [Arm(run.name, run.controller, run.gated, keeps_learning=online)],
            patients,
            days=days,
            seed=seed,
            models=models,
            progress=lambda within, _: progress(done + within, total),
        )
        found.traces[run.scenario, run.name] = trial.traces
        advance(days * len(patients))
    return found


def _scenario(name: str, recipe: Recipe) -> Scenario:
    """The paper's meals at full size, and a pump whose maximum is the controller's own."""
    return scenario_from_dict(
        {
            "extends": "paper",
            "name": name,
            "eating": {"scale_with_weight": False},
            "therapy": {"max_basal_u_per_h": recipe.settings.basal_limit_pmol_min / PMOL_MIN_PER_U_H},
            "pump": {"noise_sd_percent": 0.1},  # 0.1 pmol/min in a basal of about 100
            "sensitivity": {"amplitude_percent": SWING_PERCENT if name == VARYING else 0},
        }
    )


def _recipe_for(run: Run, patient: str, recipe: Recipe) -> Recipe:
    constants = _holder_constants_for(patient) if run.published_constants else run.shared_constants
    if constants:
        fit = replace(recipe.fit, holder_lower_bounds=constants, holder_upper_bounds=constants)
        recipe = replace(recipe, fit=fit)
    return _by_part(recipe) if run.by_part_of_day else recipe


def _by_part(recipe: Recipe) -> Recipe:
    """Parts can only differ if the experiments see the sensitivity vary."""
    experiments = replace(recipe.experiments, sensitivity_swing_percent=SWING_PERCENT)
    return replace(recipe, experiments=experiments, fit=replace(recipe.fit, part_starts_h=PART_STARTS_H))


def _person(name: str, body: Mapping[str, float], seed: int, recipe: Recipe) -> Person:
    model = identified_model(name, body, seed, recipe)
    choice = cross_validate(model, recordings(name, body, seed, recipe)[1], recipe.fit)
    return Person(model, probes(model), choice, _bolus_left(body))


def _bolus_left(body: Mapping[str, float]) -> Floats:
    """Insulin under the skin, in plasma and in the liver after 1 U, over that of a twin who had none."""
    twins, parameters = pack([body, body])
    holding = [STATE.index(name) for name in ("depot", "absorbing", "insulin", "liver")]
    basal_u = body["u2ss"] * body["BW"] * STEP_MIN / PMOL_PER_U
    left = [1.0]
    for index in range(BOLUS_STEPS):
        insulin_u = np.array([basal_u + (index == 0), basal_u])
        twins = np.asarray(_step(twins, parameters, insulin_u, np.zeros(2), np.ones(2)))
        left.append((twins[holding, 0] - twins[holding, 1]).sum() * body["BW"] / PMOL_PER_U)
    return np.array(left)
