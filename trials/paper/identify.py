"""A simulated person's model for the paper's controller: the experiments, then the fit."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import lru_cache
from itertools import islice
from typing import Any, Self

from controller_core.errors import InvalidInput
from controller_core.paper.identification import Fit, identify
from controller_core.paper.model import PaperModel
from controller_core.paper.narx import Episode
from controller_core.paper.settings import Settings
from trials.paper.experiments import Experiments, simulations
from trials.results import STEPS_PER_DAY

_MAX_SIMULATIONS = 4000


@dataclass(frozen=True)
class Recipe:
    """Every setting that goes into a model."""

    experiments: Experiments = field(default_factory=Experiments)
    fit: Fit = field(default_factory=Fit)
    settings: Settings = field(default_factory=Settings)

    @classmethod
    def from_assignments(cls, assignments: Sequence[str]) -> Self:
        """From "name=value" texts. A value is a number, true or false, a word, or numbers with commas."""
        kinds = (Experiments, Fit, Settings)
        known = {entry.name: (kind, entry.default) for kind in kinds for entry in fields(kind)}
        given: dict[type, dict[str, Any]] = {kind: {} for kind in kinds}
        for assignment in assignments:
            name, equals, text = (piece.strip() for piece in assignment.partition("="))
            name = name.replace("-", "_")
            if name not in known:
                hint = "".join(f"did you mean {near}? Or " for near in get_close_matches(name, known, 1))
                raise InvalidInput("set", f"{name[:60]!r} is not a setting; {hint}see --list-settings")
            if not equals:
                raise InvalidInput("set", f"write {name}=VALUE")
            kind, usual = known[name]
            several = isinstance(usual, tuple)
            given[kind][name] = tuple(map(_value, text.strip("[]()").split(","))) if several else _value(text)
        return cls(Experiments(**given[Experiments]), Fit(**given[Fit]), Settings(**given[Settings]))

    def to_json(self) -> dict[str, Any]:
        return vars(self.experiments) | vars(self.fit) | vars(self.settings)


def identified_model(
    name: str, body: Mapping[str, float], seed: int, recipe: Recipe | None = None
) -> PaperModel:
    """The model of the person with this body. It holds what was recorded and the scheduled basal, no more."""
    return _identified(name, tuple(body.items()), seed, recipe or Recipe())


def recordings(
    name: str, body: Mapping[str, float], seed: int, recipe: Recipe
) -> tuple[list[Episode], list[Episode]]:
    """The data set's episodes, and separate ones for validation."""
    plan, memory = recipe.experiments, max(recipe.fit.orders)
    source = islice(simulations(name, body, plan, seed), _MAX_SIMULATIONS)
    data = _gather(source, plan.points * len(recipe.fit.part_starts_h), memory + 1)
    return data, _gather(source, round(plan.validation_days * STEPS_PER_DAY), 0)


@lru_cache(maxsize=128)
def _identified(
    name: str, parameters: tuple[tuple[str, float], ...], seed: int, recipe: Recipe
) -> PaperModel:
    body = dict(parameters)
    data, validation = recordings(name, body, seed, recipe)
    return identify(data, validation, body["u2ss"] * body["BW"], recipe.fit, recipe.settings)


def _gather(source: Iterator[Episode], steps: int, unused: int) -> list[Episode]:
    """Episodes with `steps` steps in all, beyond the first `unused` of each."""
    episodes = []
    for episode in source:
        length = min(len(episode), steps + unused)
        if length > unused:
            glucose, carbs, basal = (signal[:length] for signal in episode.signals)
            episodes.append(Episode(glucose, carbs, basal, episode.start_min))
            steps -= length - unused
        if steps == 0:
            return episodes
    problem = "the simulations leave the sensor's range too soon to give enough points; lower it"
    raise InvalidInput("highest_basal_pmol_min", problem)


def _value(text: str) -> Any:
    try:
        return json.loads(text.lower())
    except (ValueError, RecursionError):
        return text.strip()
