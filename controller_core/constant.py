"""The `constant` controller: always the scheduled rate. Behind the gate it is a low-glucose suspend."""

from collections.abc import Sequence

from controller_core.decision import Case, Learned, Proposal, Reason, SolveStatus

_REASONS = (Reason("scheduled", "The constant controller follows the basal schedule."),)


def propose_many(cases: Sequence[Case]) -> list[Proposal]:
    rates = [case.therapy.scheduled_u_per_h(case.now_s) for case in cases]
    return [Proposal(SolveStatus.SOLVED, rate, _REASONS) for rate in rates]


def learn(case: Case) -> Learned:
    return Learned(case.model, False, Reason("nothing_to_learn", "The constant controller has no model."))


def warm_up() -> None:
    """There is nothing to compile."""
