"""What follows from the pump's own reports."""

import math
from bisect import bisect_right

from controller_core import limits
from controller_core.decision import Reason
from controller_core.records import History, PumpReport
from controller_core.therapy import Therapy

# Two adapters may take turns to report, so another pump has gone only after this long without a word.
OTHER_PUMP_S = 15 * 60.0
# Enough for a night at a usual rate, or for one large meal.
LOW_RESERVOIR_U = 10.0
LOW_BATTERY_PERCENT = 10.0
# A pump whose time of day is this far off changes its rate early or late, on the same schedule.
CLOCK_SLACK_S = 10 * 60.0

_NOT_RUNNING = {
    "stopped": "The pump is stopped, and no insulin is going in. Resume it on the pump.",
    "blocked": "The pump reports a blockage, and no insulin is going in. Change the set, and check ketones.",
    "empty": "The pump is empty, and no insulin is going in. Refill it.",
}
_OTHER_PUMP = Reason(
    "unknown_pump",
    "Another pump is connected, and it gets no more than its own schedule. "
    "Accept it if it is this person's new pump, or else connect the right one.",
)
_LOG_GAP = Reason(
    "pump_log_gap",
    "Part of the pump's log has not been reported, so more insulin may be on board than is shown. "
    "Look at the pump's history and at its adapter's log.",
)


def newest_reports(history: History, now_s: float) -> tuple[PumpReport | None, PumpReport | None]:
    """The last word of the patient's pump, and of another pump if one is connected."""
    reports, other = history.pump_reports, None
    if not reports:
        return None, None
    for index in reversed(range(bisect_right(reports, now_s, key=lambda report: report.time_s))):
        report = reports[index]
        if report.state is None:
            break
        if report.known:
            return report, other or _lately_other(reports, index, now_s)
        other = other or report
    return None, other


def _lately_other(reports: tuple[PumpReport, ...], before: int, now_s: float) -> PumpReport | None:
    for index in reversed(range(before)):
        if reports[index].state is None or now_s - reports[index].time_s > OTHER_PUMP_S:
            break
        if not reports[index].known:
            return reports[index]
    return None


def faults(history: History, now_s: float) -> list[Reason]:
    """Why the pump cannot be given a raise."""
    own, other = newest_reports(history, now_s)
    # The patient's pump may have been taken off, so another that has reported since says what goes in.
    replaced = own and other and other.time_s > own.time_s
    states = {report.state for report in (other, None if replaced else own) if report}
    found = [Reason(f"pump_{state}", message) for state, message in _NOT_RUNNING.items() if state in states]
    return [*found, *[_OTHER_PUMP] * bool(other), *[_LOG_GAP] * bool(own and own.log_complete is False)]


def warnings(history: History, therapy: Therapy, now_s: float) -> list[Reason]:
    """What a person should see to, though dosing goes on."""
    own, other = newest_reports(history, now_s)
    if own is None or (other and other.time_s > own.time_s):
        return []
    found = []
    if own.state != "empty" and own.reservoir_u is not None and own.reservoir_u < LOW_RESERVOIR_U:
        message = f"The pump has {own.reservoir_u:.1f} U left. Refill it soon."
        found.append(Reason("low_reservoir", message, {"reservoir_u": own.reservoir_u}))
    if own.battery_percent is not None and own.battery_percent <= LOW_BATTERY_PERCENT:
        message = f"The pump's battery is at {own.battery_percent:.0f}%. Charge or change it soon."
        found.append(Reason("low_battery", message, {"battery_percent": own.battery_percent}))
    near = therapy.basal_changes(own.time_s - CLOCK_SLACK_S, own.time_s + CLOCK_SLACK_S)
    if (rate := own.scheduled_u_per_h) is not None and all(
        round(abs(rate - ours), 6) > limits.SCHEDULE_TOLERANCE_U_PER_H for _, ours in near
    ):
        ours = therapy.scheduled_u_per_h(own.time_s)
        message = (
            f"The pump's own schedule gives {rate:g} U/h, and the therapy's {ours:g} U/h. "
            "Make them the same, and check the pump's time."
        )
        found.append(Reason("schedule_mismatch", message, {"pump_u_per_h": rate, "scheduled_u_per_h": ours}))
    return found


def own_schedule_u_per_h(history: History, therapy: Therapy, now_s: float) -> float:
    """What a pump says that it runs when left alone, if that is under the therapy's schedule."""
    rates = [
        rate
        for report in filter(None, newest_reports(history, now_s))
        if (rate := report.scheduled_u_per_h) is not None and rate < therapy.scheduled_u_per_h(report.time_s)
    ]
    return min(rates, default=math.inf)


def last_stop_s(history: History, now_s: float) -> float:
    """When the patient's pump last reported that it gave no insulin; minus infinity if it never did."""
    stops = (one for one in reversed(history.pump_reports) if one.known and one.state in _NOT_RUNNING)
    return next((stop.time_s for stop in stops if stop.time_s <= now_s), -math.inf)
