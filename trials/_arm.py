"""An arm of a trial: who proposes the basal rate, who learns, and whether the gate has the last word."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from controller_core import limits
from controller_core.decide import _gated, propose_many
from controller_core.decision import Case, Command, Learned, Mode, Model, Proposal, Reason, SolveStatus
from controller_core.therapy import ControllerName, Therapy


class Participant(NamedTuple):
    patient: str
    therapy: Therapy


Proposer = Callable[[Sequence[Case]], Sequence[Proposal]]
_UNGATED = (Reason("ungated", "The proposal runs as it is, without the gate."),)


@dataclass(frozen=True, eq=False)
class Dosing(Proposal):
    """A proposal that orders a bolus too. Only an ungated arm's is given."""

    bolus_u: float = 0.0


class Order(NamedTuple):
    command: Command
    bolus_u: float = 0.0


@dataclass(frozen=True)
class Arm:
    """By default an arm is the service's own decision for `controller`.

    `proposer` replaces the controller. It is called once for each batch of people, and what it returns is
    called every five minutes with all their cases, in the same order; its `close`, if any, ends the run.
    `learner` replaces the controller's nightly learning, which with `keeps_learning` goes on in scored days.
    `identify` makes a first model for a person who has none, by experiments on (name, body, seed).
    All three must pickle to run on several workers.
    """

    name: str
    controller: ControllerName = "constant"
    gated: bool = True
    proposer: Callable[[Sequence[Participant]], Proposer] | None = None
    learner: Callable[[Case], Learned] | None = None
    identify: Callable[[str, Mapping[str, float], int], Model] | None = None
    keeps_learning: bool = False
    person_boluses: bool = True

    @property
    def learns(self) -> bool:
        return self.learner is not None or self.controller != "constant"

    def orders(self, cases: Sequence[Case], proposer: Proposer | None) -> list[Order]:
        proposals = (proposer or propose_many)(cases)
        if self.gated:
            return [Order(command) for command, _ in _gated(cases, proposals)]
        return [_ungated(case, proposal) for case, proposal in zip(cases, proposals, strict=True)]


def _ungated(case: Case, proposal: Proposal) -> Order:
    """Bounded only by what a pump can do."""
    if proposal.status != SolveStatus.SOLVED or not math.isfinite(proposal.rate_u_per_h):
        scheduled = case.therapy.scheduled_u_per_h(case.now_s)
        reasons = (Reason("solver_failed", "The controller gave no rate."),)
        return Order(Command(scheduled, limits.COMMAND_DURATION_MIN, Mode.FALLBACK, reasons))
    rate = min(max(float(proposal.rate_u_per_h), 0.0), limits.MAX_BASAL_U_PER_H)
    command = Command(rate, limits.COMMAND_DURATION_MIN, Mode.CLOSED_LOOP, proposal.reasons or _UNGATED)
    if isinstance(proposal, Dosing) and proposal.bolus_u > 0:
        return Order(command, min(proposal.bolus_u, limits.MAX_BOLUS_U))
    return Order(command)
