"""The gate: the last word on any proposal. A raise passes only when no rule objects to it."""

import math
from typing import NamedTuple

from controller_core import limits
from controller_core.decision import Command, Mode, Proposal, Reason, SolveStatus
from controller_core.records import History
from controller_core.safety import sensor
from controller_core.safety.jumps import unconfirmed_jump
from controller_core.therapy import Therapy

COMMAND_S = 60 * limits.COMMAND_DURATION_MIN
# A cut with less than this to run has ended. It keeps rounding error from becoming a command.
ENDED_S = 1.0

_FAILURES = {
    SolveStatus.SOLVED: "gave a rate that is not a number",
    SolveStatus.NOT_FINITE: "gave a rate that is not a number",
    SolveStatus.NOT_CONVERGED: "did not converge",
    SolveStatus.NO_DATA: "has too little data",
    SolveStatus.NO_MODEL: "has no model yet",
    SolveStatus.ERROR: "failed",
    SolveStatus.DEADLINE: "missed its deadline",
}


class _Rate(NamedTuple):
    """A rate, how long it may last, and why."""

    u_per_h: float
    lasts_s: float
    reasons: tuple[Reason, ...]


def gate(
    proposal: Proposal, history: History, therapy: Therapy, now_s: float, insulin_on_board_u: float
) -> Command:
    """The command for `now_s`. docs/safety.md lists the rules."""
    trace = sensor.recent(history.readings, now_s)
    low, stale = sensor.low(trace, now_s), sensor.stale(trace, now_s)
    blind = stale or sensor.too_few(trace)
    faults = _present(blind or sensor.stuck(trace), _failure(proposal))
    suspend = _suspend(history, now_s)

    if low and not stale:
        reasons = (*(suspend.reasons if suspend else ()), low, *faults)
        return Command(0.0, limits.COMMAND_DURATION_MIN, Mode.SUSPENDED, reasons)
    if suspend:
        return Command(suspend.u_per_h, suspend.lasts_s / 60, Mode.SUSPENDED, (*suspend.reasons, *faults))

    schedule = therapy.basal_changes(now_s, now_s + COMMAND_S)
    scheduled = schedule[0][1]
    if faults:
        mode = Mode.FALLBACK
        cuts = [_cut_in_force(history, therapy, now_s, scheduled)]
        if low:
            cuts.append(_Rate(0.0, trace.time_s[-1] + COMMAND_S - now_s, (low,)))
        rate = _fallback(faults, cuts, scheduled)
    else:
        mode = Mode.CLOSED_LOOP
        doubts = _present(_too_much_insulin(therapy, insulin_on_board_u), unconfirmed_jump(trace))
        rate = _closed_loop(proposal, doubts, therapy, scheduled)

    u_per_h, lasts_s = round_down(rate.u_per_h, therapy.pump_step_u_per_h), rate.lasts_s
    if u_per_h <= scheduled:  # what is no raise now must not become one when the schedule steps down
        lasts_s = min([lasts_s] + [time_s - now_s for time_s, later in schedule if later < u_per_h])
    return Command(u_per_h, lasts_s / 60, mode, rate.reasons)


def round_down(rate_u_per_h: float, step_u_per_h: float) -> float:
    """The highest multiple of the step, as written in decimals, that is not above the rate."""
    steps = round(rate_u_per_h / step_u_per_h)
    nearest = round(steps * step_u_per_h, 12)
    return nearest if nearest <= rate_u_per_h else round((steps - 1) * step_u_per_h, 12)


def _closed_loop(proposal: Proposal, doubts: tuple[Reason, ...], therapy: Therapy, scheduled: float) -> _Rate:
    wish = max(0.0, float(proposal.rate_u_per_h))
    reasons = proposal.reasons or (Reason("proposed", f"The controller asks for {wish:.3g} U/h."),)
    if doubts and wish > scheduled:
        message = f"Basal is held at the scheduled {scheduled:g} U/h instead of {wish:.3g}."
        held = Reason("no_raise", message, {"scheduled_u_per_h": scheduled, "proposed_u_per_h": wish})
        return _Rate(scheduled, COMMAND_S, (*doubts, held, *reasons))
    highest = therapy.max_basal_u_per_h
    if wish > highest:
        message = f"Basal is held at its maximum of {highest:g} U/h instead of {wish:.3g}."
        held = Reason("max_basal", message, {"max_basal_u_per_h": highest, "proposed_u_per_h": wish})
        return _Rate(highest, COMMAND_S, (held, *reasons))
    return _Rate(wish, COMMAND_S, (*reasons, *doubts))


def _fallback(faults: tuple[Reason, ...], cuts: list[_Rate | None], scheduled: float) -> _Rate:
    running = [cut for cut in cuts if cut and cut.lasts_s >= ENDED_S]
    if running:
        deepest = min(running, key=lambda cut: (cut.u_per_h, -cut.lasts_s))
        return deepest._replace(reasons=(*faults, *deepest.reasons))
    message = f"Basal follows the schedule, {scheduled:g} U/h."
    return _Rate(
        scheduled, COMMAND_S, (*faults, Reason("fallback", message, {"scheduled_u_per_h": scheduled}))
    )


def _cut_in_force(history: History, therapy: Therapy, now_s: float, scheduled: float) -> _Rate | None:
    """The newest command, if it is under the schedule. Of several at one instant, the lowest."""
    commands = history.commands.between(now_s - COMMAND_S, now_s).rows()
    # The zero of a suspension ends with the suspension.
    newest = [
        row for row in commands if row[0] == commands[-1][0] and (row[1] or not _suspended(history, row[0]))
    ]
    if not newest:
        return None
    issued_s, u_per_h, duration_min = newest[0]
    if not 0 <= u_per_h < round_down(scheduled, therapy.pump_step_u_per_h):
        return None
    left_s = issued_s + min(60 * duration_min, COMMAND_S) - now_s
    message = f"The cut to {u_per_h:g} U/h runs to its end, in {left_s / 60:.0f} min."
    return _Rate(u_per_h, left_s, (Reason("cut_in_force", message, {"remaining_min": left_s / 60}),))


def _suspended(history: History, time_s: float) -> bool:
    """Was a suspension in force at this instant, if only to be ended in it?"""
    ended_s = math.inf
    for override in reversed(history.overrides):
        if override.kind == "suspend" and override.start_s <= time_s <= min(override.end_s, ended_s):
            return True
        ended_s = override.start_s
    return False


def _suspend(history: History, now_s: float) -> _Rate | None:
    override = history.override_at(now_s)
    if override is None or override.kind != "suspend":
        return None
    left_s = override.end_s - now_s
    message = f"Insulin is suspended on request for another {left_s / 60:.0f} min."
    return _Rate(0.0, min(left_s, COMMAND_S), (Reason("suspend", message, {"remaining_min": left_s / 60}),))


def _failure(proposal: Proposal) -> Reason | None:
    if proposal.status == SolveStatus.SOLVED and math.isfinite(proposal.rate_u_per_h):
        return None
    details = [reason.message for reason in proposal.reasons]
    return Reason("solver_failed", " ".join([f"The controller {_FAILURES[proposal.status]}.", *details]))


def _too_much_insulin(therapy: Therapy, on_board_u: float) -> Reason | None:
    limit_u = therapy.iob_limit_u
    if not math.isfinite(on_board_u):
        return Reason("max_iob", "Insulin on board is not known.", {"max_iob_u": limit_u})
    if on_board_u > limit_u:
        message = f"Insulin on board is {on_board_u:.2f} U, over the limit of {limit_u:g} U."
        return Reason("max_iob", message, {"insulin_on_board_u": on_board_u, "max_iob_u": limit_u})
    return None


def _present(*reasons: Reason | None) -> tuple[Reason, ...]:
    return tuple(filter(None, reasons))
