"""The decision: a controller proposes, and the gate has the last word."""

from collections.abc import Sequence

from controller_core._need import in_real_units
from controller_core._presenting import for_controller, for_learning
from controller_core.controllers import controller_named
from controller_core.decision import Case, Command, Decision, Learned, Model, Proposal, Reason, SolveStatus
from controller_core.records import History
from controller_core.safety.gate import gate
from controller_core.safety.on_board import carbs_on_board_g, insulin_on_board_u
from controller_core.therapy import Therapy


def decide(history: History, therapy: Therapy, model: Model | None, now_s: float) -> Decision:
    """The basal command for `now_s`. Equal inputs give equal decisions."""
    return decide_many([Case(history, therapy, model, now_s)])[0]


def decide_many(cases: Sequence[Case]) -> list[Decision]:
    """`decide` for many people at once, with the same results."""
    return [conclude(case, proposal) for case, proposal in zip(cases, propose_many(cases), strict=True)]


def propose_many(cases: Sequence[Case]) -> list[Proposal]:
    """Each therapy's controller on its case, before the gate. A controller that raises gives `ERROR`."""
    proposals: dict[int, Proposal] = {}
    for name in {case.therapy.controller for case in cases}:
        indices = [index for index, case in enumerate(cases) if case.therapy.controller == name]
        seen = [for_controller(cases[index]) for index in indices]
        proposals.update(zip(indices, _propose(name, seen), strict=True))
    return [in_real_units(proposals[index], case) for index, case in enumerate(cases)]


def _propose(name: str, cases: Sequence[Case]) -> list[Proposal]:
    try:
        return controller_named(name).propose_many(cases)
    except Exception as error:
        if len(cases) > 1:  # one person's fault must not take the others with it
            return [_propose(name, [case])[0] for case in cases]
        reason = Reason("controller_error", f"The {name} controller raised {type(error).__name__}: {error}")
        return [Proposal(SolveStatus.ERROR, reasons=(reason,))]


def conclude(case: Case, proposal: Proposal, faults: Sequence[Reason] = ()) -> Decision:
    """The gate on a proposal. It needs no JAX, so it also answers when a solver hangs.

    `faults` are reasons against a raise that only the caller can know, such as a clock that has jumped.
    """
    ((command, on_board_u),) = _gated([case], [proposal], faults)
    return Decision(case.now_s, command, proposal, on_board_u, carbs_on_board_g(case.history, case.now_s))


def _gated(
    cases: Sequence[Case], proposals: Sequence[Proposal], faults: Sequence[Reason] = ()
) -> list[tuple[Command, float]]:
    """Each case's command and insulin on board."""
    # Two passes are a tenth quicker than one, since each keeps its code in the processor's cache.
    on_board = [insulin_on_board_u(history, therapy, now_s) for history, therapy, _, now_s in cases]
    return [
        (gate(proposal, history, therapy, now_s, on_board_u, faults), on_board_u)
        for (history, therapy, _, now_s), proposal, on_board_u in zip(cases, proposals, on_board, strict=True)
    ]


def learn(history: History, therapy: Therapy, model: Model | None, now_s: float) -> Learned:
    """Learns from the history up to `now_s`. `model` is the one in use, and stays unless it is matched."""
    return controller_named(therapy.controller).learn(for_learning(Case(history, therapy, model, now_s)))


def warm_up(controllers: Sequence[str] = ("adaptive",)) -> None:
    """Compiles what `decide` needs, so that the first decision is as quick as the rest."""
    for name in controllers:
        controller_named(name).warm_up()
