"""The gate: the last word on any proposal, and the one place that holds the order of precedence."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from controller_core import limits
from controller_core.decision import Command, Mode, Proposal, Reason, SolveStatus
from controller_core.records import History
from controller_core.safety import _ceilings, _lows, _meter, _pump, _sensors, _shortfall, sensor
from controller_core.safety._ceilings import Ceiling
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
    proposal: Proposal,
    history: History,
    therapy: Therapy,
    now_s: float,
    insulin_on_board_u: float,
    faults: Sequence[Reason] = (),
) -> Command:
    """The command for `now_s`. Each step can only lower what the later ones allow; see docs/safety.md.

    `faults` are reasons against a raise that only the caller can know.
    """
    seen = _sensors.sensors(history, now_s, _sensors.LONGEST_S)
    trace = _since(seen.lead, now_s - sensor.LOOK_BACK_S)
    schedule = therapy.basal_changes(now_s, now_s + COMMAND_S)
    own_u_per_h = _ceilings.lowered_schedule_u_per_h(history, therapy, now_s)
    scheduled = min(schedule[0][1], own_u_per_h)
    short = _shortfall.shortfall(history, therapy, now_s, own_u_per_h)
    failure = _failure(proposal)
    blind = _present(
        sensor.stale(trace, now_s) or sensor.too_few(trace) or _sensors.surely_stuck(seen.lead),
        failure,
        *faults,
        _ceilings.crowded(history, now_s),
    )
    faults = (*(_pump.faults(history, now_s) or _present(short.reason if short.starved else None)), *blind)

    # 1. A suspension, and 2. a low.
    suspend = _suspend(history, now_s)
    low = next(iter(_lows.lows(seen, history, now_s)), None)
    if low and now_s - low.time_s <= sensor.STALE_S:
        reasons = (*(suspend.reasons if suspend else ()), low.reason, *faults)
        return Command(0.0, limits.COMMAND_DURATION_MIN, Mode.SUSPENDED, reasons)
    if suspend:
        return Command(suspend.u_per_h, suspend.lasts_s / 60, Mode.SUSPENDED, (*suspend.reasons, *faults))
    held = low and _Rate(0.0, low.time_s + _lows.HOLDS_S - now_s, (low.reason,))

    # 3. Doubt about a device. A fault opens the loop, but the controller's cut still counts.
    if faults or (held and held.lasts_s >= ENDED_S):
        mode = Mode.FALLBACK if faults else Mode.SUSPENDED
        cuts = [held, _cut_in_force(history, therapy, now_s, scheduled) if blind else None]
        if not failure and proposal.rate_u_per_h < scheduled:
            cuts.append(_wish(proposal))
        rate = _fallback(faults, cuts, scheduled)
    else:
        mode = Mode.CLOSED_LOOP
        doubts = _present(
            _meter.disagreement(_meter.newest_stick(history, now_s), trace),
            _sensors.noisy(history, now_s),
            unconfirmed_jump(trace),
            sensor.stuck(trace),
        )
        stopped_s = max(_pump.last_stop_s(history, now_s), short.starved_s)
        blockage = _shortfall.blockage(seen.lead, history, therapy, now_s)
        ceilings = [
            _ceilings.after_low(now_s - _lows.last_low_s(seen, history, now_s), scheduled, therapy),
            _ceilings.low_treatment(history, now_s, scheduled),
            *(Ceiling(scheduled, doubt) for doubt in doubts),
            _ceilings.after_stop(now_s - stopped_s, scheduled, therapy),
            _ceilings.while_blocked(blockage, scheduled, therapy),
            # 4. The limits. 5., an override, has already shaped 6., the controller's wish.
            _ceilings.insulin_on_board(insulin_on_board_u, scheduled, min(r for _, r in schedule), therapy),
        ]
        rate = _closed_loop(_wish(proposal), list(filter(None, ceilings)), therapy, scheduled)

    u_per_h, lasts_s = round_down(rate.u_per_h, therapy.pump_step_u_per_h), rate.lasts_s
    if u_per_h <= scheduled:  # what is no raise now must not become one when the schedule steps down
        lasts_s = min([lasts_s] + [time_s - now_s for time_s, later in schedule if later < u_per_h])
    return Command(u_per_h, lasts_s / 60, mode, rate.reasons)


def round_down(rate_u_per_h: float, step_u_per_h: float) -> float:
    """The highest multiple of the step, as written in decimals, that is not above the rate."""
    steps = round(rate_u_per_h / step_u_per_h)
    nearest = round(steps * step_u_per_h, 12)
    return nearest if nearest <= rate_u_per_h else round((steps - 1) * step_u_per_h, 12)


def _since(trace: sensor.Trace, start_s: float) -> sensor.Trace:
    first = bisect_left(trace.time_s, start_s)
    return sensor.Trace(trace.time_s[first:], trace.glucose_mg_dl[first:])


def _wish(proposal: Proposal) -> _Rate:
    wish = max(0.0, float(proposal.rate_u_per_h))
    reasons = proposal.reasons or (Reason("proposed", f"The controller asks for {wish:.3g} U/h."),)
    return _Rate(wish, COMMAND_S, reasons)


def _closed_loop(wished: _Rate, ceilings: list[Ceiling], therapy: Therapy, scheduled: float) -> _Rate:
    wish, _, reasons = wished
    ceilings.sort(key=lambda ceiling: ceiling.u_per_h)
    against = tuple(ceiling.reason for ceiling in ceilings)
    if ceilings and wish > (most := ceilings[0].u_per_h):
        code, level = ("no_raise", "the scheduled ") if most == scheduled else ("limited_raise", "")
        message = f"Basal is held at {level}{most:.4g} U/h instead of {wish:.3g}."
        held = Reason(code, message, {"scheduled_u_per_h": scheduled, "proposed_u_per_h": wish})
        return _Rate(most, COMMAND_S, (*against, held, *reasons))
    highest = therapy.max_basal_u_per_h
    if wish > highest:
        message = f"Basal is held at its maximum of {highest:g} U/h instead of {wish:.3g}."
        held = Reason("max_basal", message, {"max_basal_u_per_h": highest, "proposed_u_per_h": wish})
        return _Rate(highest, COMMAND_S, (held, *reasons))
    return _Rate(wish, COMMAND_S, (*reasons, *against))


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
    commands = history.commands.between(now_s - COMMAND_S, now_s)
    last = commands[commands.time_s == commands.time_s[-1:]].rows()
    # The zero of a suspension ends with the suspension.
    newest = [row for row in last if row[1] or not _suspended(history, row[0])]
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
    return any(one.kind == "suspend" and one.start_s <= time_s <= one.end_s for one in history.overrides)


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


def _present(*reasons: Reason | None) -> tuple[Reason, ...]:
    return tuple(filter(None, reasons))
