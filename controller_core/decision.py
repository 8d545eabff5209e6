"""The input of a decision, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple, Protocol

from controller_core.records import Floats, History, _shown
from controller_core.therapy import Therapy

STEP_S = 300.0
# A decision depends on no record older than this, but for the last delivery that began before it.
DECISION_WINDOW_S = 26 * 3600.0
# The same for learning.
LEARNING_WINDOW_S = 28 * 86400.0


class Model(Protocol):
    """What a controller has learned about one person. Immutable."""

    controller: ClassVar[str]

    def to_json(self) -> dict[str, Any]:
        """Plain data, from which `controller_core.models.model_from_json` makes an identical model."""

    def summary(self) -> dict[str, Any]:
        """What was learned and how well it predicts, as a small JSON object."""


class Case(NamedTuple):
    """Everything that a decision depends on. Without a model, `adaptive` works from the therapy alone."""

    history: History
    therapy: Therapy
    model: Model | None
    now_s: float


class Mode(StrEnum):
    CLOSED_LOOP = "closed_loop"
    FALLBACK = "fallback"
    SUSPENDED = "suspended"


class SolveStatus(StrEnum):
    SOLVED = "solved"
    NOT_CONVERGED = "not_converged"
    NOT_FINITE = "not_finite"
    NO_DATA = "no_data"
    NO_MODEL = "no_model"
    ERROR = "error"
    DEADLINE = "deadline"


@dataclass(frozen=True)
class Reason:
    """Why a command is what it is, or why an alert is open: a fixed code, a sentence and its numbers."""

    code: str
    message: str
    numbers: Mapping[str, float] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, **self.numbers}


@dataclass(frozen=True, eq=False)
class Forecast:
    """Entry i is for `start_s + i * STEP_S`; the basal rate is the plan for the step that begins then."""

    start_s: float
    mean_mg_dl: Floats
    low_mg_dl: Floats
    high_mg_dl: Floats
    basal_u_per_h: Floats

    def __repr__(self) -> str:
        return f"<Forecast: {len(self.mean_mg_dl)} five-minute steps from {_shown(self.start_s)}>"


@dataclass(frozen=True, eq=False)
class Proposal:
    """A controller's wish. The rate means nothing unless the status is `SOLVED`."""

    status: SolveStatus
    rate_u_per_h: float = 0.0
    reasons: tuple[Reason, ...] = ()
    regressor: tuple[float, ...] = ()
    forecast: Forecast | None = None


@dataclass(frozen=True)
class Command:
    """What the gate lets through to the pump. The first reason is the one that settled the rate."""

    rate_u_per_h: float
    duration_min: float
    mode: Mode
    reasons: tuple[Reason, ...]


@dataclass(frozen=True, eq=False)
class Decision:
    time_s: float
    command: Command
    proposal: Proposal
    insulin_on_board_u: float
    carbs_on_board_g: float

    def __repr__(self) -> str:
        command = self.command
        rate = f"{command.rate_u_per_h:g} U/h for {command.duration_min:.0f} min, {command.mode}"
        why = "".join(f". {reason.message}" for reason in command.reasons[:1])
        return f"<Decision at {_shown(self.time_s)}: {rate}{why}>"


@dataclass(frozen=True, eq=False)
class Learned:
    """`model` is the one to use from now on: the new one if `accepted`, otherwise the one before."""

    model: Model | None
    accepted: bool
    reason: Reason

    def __repr__(self) -> str:
        return f"<Learned: {'a new model' if self.accepted else 'no new model'}. {self.reason.message}>"
