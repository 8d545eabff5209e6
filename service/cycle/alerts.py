"""A patient's open alerts: those of the core, and those that only the service can know."""

import math
from dataclasses import replace

from controller_core import limits
from controller_core.decision import Decision, Proposal, Reason, SolveStatus
from controller_core.safety.alerts import open_alerts
from service.cycle import window
from service.cycle.clock import in_doubt
from service.cycle.in_force import CLOCK_STEPPED, UNSAVED
from service.cycle.loop import View

_DAMAGED_MODEL = Reason(
    "damaged_model", "The stored model is damaged and is not used. Learn again, or load the model again."
)


def alerts_of(view: View, storage_fault: str | None) -> list[Reason]:
    state, now_s = view
    therapy, in_force = state.require_therapy(), view.in_force()
    ahead = state.last is not None and state.last.time_s > now_s + limits.MAX_FUTURE_S
    # The command in force, with the forecast of the newest decision for as long as that could have run.
    decision = Decision(
        in_force.issued_s, in_force.command, Proposal(SolveStatus.NO_DATA), math.nan, math.nan
    )
    if state.last and not ahead and now_s < state.last.time_s + 60 * state.last.duration_min:
        decision = replace(decision, proposal=state.last.decision().proposal)
    history = replace(window.for_decision(state.history, now_s), commands=state.history.commands)
    alerts = list(open_alerts(history, therapy, now_s, decision))
    if in_doubt(state.row, now_s) or ahead:
        alerts.append(CLOCK_STEPPED)
    if state.model is not None and state.model.model is None:
        alerts.append(_DAMAGED_MODEL)
    if storage_fault is not None:
        alerts.append(Reason("storage", f"Nothing can be stored: the database {storage_fault}."))
    elif state.unsaved:
        alerts.append(UNSAVED)
    return alerts
