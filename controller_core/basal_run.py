"""What the pump ran, from deliveries, its reports, unconfirmed commands and the schedule.

Every decision runs this, so it works on whole arrays. tests/support/plain_basal.py states the same rules for
one instant in plain Python, and a property test holds the two equal. Read and change that one first.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_core import limits
from controller_core.records import Floats, History, PumpReport, TempBasals
from controller_core.therapy import Therapy

# A report of a stop is believed for this long. If the pump was restarted unseen, insulin did go in.
_STOP_BELIEVED_S = 30 * 60.0
# A log entry this close to a report may have been written before it.
_SAME_MOMENT_S = 1.0
_Places = NDArray[np.intp]


class BasalRun(NamedTuple):
    """Piece i lasts from `edges_s[i]` to `edges_s[i + 1]`. A piece may be empty."""

    edges_s: Floats
    rate_u_per_h: Floats
    scheduled_u_per_h: Floats


def basal_run(history: History, therapy: Therapy, start_s: float, end_s: float) -> BasalRun:
    """The basal rate from `start_s` to `end_s`, counted the cautious way.

    A later delivery cuts an earlier one, and of two that start together the higher counts. Outside them the
    schedule of the time ran: the pump's own, if it reported another. A command is uncertain until it expires
    or a delivery starts at or after it; until then the higher of the two possible rates counts. Advice does
    not count, nor does a command for the time that a complete log covers. A pump that says it has stopped
    gives nothing.
    """
    schedule = _schedule(history, therapy, start_s, end_s)
    if not history.pump_reports:
        run = _reported(history.deliveries, schedule, start_s, end_s)
        return _with_unconfirmed(run, history, _live_commands(history, therapy), start_s)

    reports = [report for report in history.pump_reports if report.known and report.time_s <= end_s]
    spans = list(pairwise([*reports, PumpReport(end_s, None)]))
    run = _reported(history.deliveries, _own_schedule(schedule, spans), start_s, end_s)
    change_s, scheduled = np.array(schedule).T
    run = run._replace(scheduled_u_per_h=scheduled[change_s.searchsorted(run.edges_s[:-1], "right") - 1])
    logged_s = max([start_s, *(report.time_s for report in reports if report.log_complete)])
    run = _with_unconfirmed(run, history, _live_commands(history, therapy), logged_s)
    return _with_stops(run, history.deliveries, spans)


def _live_commands(history: History, therapy: Therapy) -> TempBasals:
    """The commands that were for a pump, which advice is not."""
    commands, past = history.commands, history.past_therapies
    if not past:
        return commands[:0] if therapy.advisory else commands
    live = np.array([not version.advisory for version in (*(one.therapy for one in past), therapy)])
    return commands[live[np.searchsorted([one.until_s for one in past], commands.time_s, "right")]]


def _schedule(history: History, therapy: Therapy, start_s: float, end_s: float) -> list[tuple[float, float]]:
    changes: list[tuple[float, float]] = []
    for past in history.past_therapies:
        if start_s < past.until_s and start_s < end_s:
            changes += past.therapy.basal_changes(start_s, min(past.until_s, end_s))
            start_s = min(past.until_s, end_s)
    return changes + therapy.basal_changes(start_s, end_s)


def _own_schedule(
    schedule: list[tuple[float, float]], spans: list[tuple[PumpReport, PumpReport]]
) -> list[tuple[float, float]]:
    """The therapy's schedule, but from a report that contradicts it until the next report, the pump's."""
    start_s, (change_s, scheduled) = schedule[0][0], np.array(schedule).T
    told_s = np.array([start_s, *(max(report.time_s, start_s) for report, _ in spans)])
    told = np.array([None, *(report.scheduled_u_per_h for report, _ in spans)], float)
    same = np.abs(told - scheduled[change_s.searchsorted(told_s, "right") - 1])
    told[same.round(6) <= limits.SCHEDULE_TOLERANCE_U_PER_H] = np.nan
    if np.isnan(told).all():
        return schedule
    times_s = np.union1d(change_s, told_s)
    own = told[told_s.searchsorted(times_s, "right") - 1]
    own = np.where(np.isnan(own), scheduled[change_s.searchsorted(times_s, "right") - 1], own)
    return list(zip(times_s.tolist(), own.tolist(), strict=True))


def _reported(
    deliveries: TempBasals, schedule: list[tuple[float, float]], start_s: float, end_s: float
) -> BasalRun:
    time_s = deliveries.time_s
    rows = slice(max(int(time_s.searchsorted(start_s, "right")) - 1, 0), time_s.searchsorted(end_s))
    begins_s, reported = time_s[rows], deliveries.rate_u_per_h[rows]
    ends_s = begins_s + 60.0 * deliveries.duration_min[rows]
    edges_s = np.empty(len(begins_s) + 2)
    edges_s[0], edges_s[1:-1], edges_s[-1] = start_s, begins_s, end_s
    expired_s = ends_s[ends_s < edges_s[2:]]

    if len(schedule) == 1 and not len(expired_s):
        # A shortcut for the running loop: one delivery follows another, so they are the pieces.
        scheduled = np.empty(len(reported) + 1)
        scheduled.fill(schedule[0][1])
        if start_s < edges_s[1]:  # the schedule ran until the first
            return BasalRun(edges_s, np.concatenate((scheduled[:1], reported)), scheduled)
        edges_s[1] = start_s
        return BasalRun(edges_s[1:], reported.copy(), scheduled[1:])

    change_s, scheduled = np.array(schedule).T
    edges_s = _edges(start_s, end_s, change_s, begins_s, expired_s)
    from_s = edges_s[:-1]
    scheduled = scheduled[change_s.searchsorted(from_s, "right") - 1]
    newest = begins_s.searchsorted(from_s, "right")  # 0 stands for "no delivery yet"
    running = from_s < np.concatenate(([-np.inf], ends_s))[newest]
    return BasalRun(
        edges_s, np.where(running, np.concatenate(([0.0], reported))[newest], scheduled), scheduled
    )


def _with_unconfirmed(run: BasalRun, history: History, commands: TempBasals, since_s: float) -> BasalRun:
    delivered_s = history.deliveries.time_s
    if delivered_s.tobytes().endswith(commands.time_s.tobytes()):  # each was confirmed at once
        return run
    end_s = run.edges_s[-1]
    earliest_s = since_s - 60 * limits.COMMAND_DURATION_MIN
    rows = slice(commands.time_s.searchsorted(earliest_s), commands.time_s.searchsorted(end_s))
    issued_s = commands.time_s[rows]
    delivered_s = delivered_s[delivered_s.searchsorted(earliest_s) : delivered_s.searchsorted(end_s)]
    if not len(issued_s):
        return run
    settled_s = np.concatenate((delivered_s, [end_s]))[delivered_s.searchsorted(issued_s)]
    from_s = np.maximum(issued_s, since_s)
    until_s = np.minimum(issued_s + 60.0 * commands.duration_min[rows], settled_s)
    open_ = until_s > from_s
    run, first, end = _split(run, from_s[open_], until_s[open_])
    rate, commanded = run.rate_u_per_h, commands.rate_u_per_h[rows][open_]
    single = end - first == 1  # nearly all, when the pump answers within seconds
    np.maximum.at(rate, first[single], commanded[single])
    for index in np.flatnonzero(~single):
        covered = rate[first[index] : end[index]]
        np.maximum(covered, commanded[index], out=covered)
    return run


def _with_stops(
    run: BasalRun, deliveries: TempBasals, spans: list[tuple[PumpReport, PumpReport]]
) -> BasalRun:
    """A stop lasts until the next report, or until a delivery shows that insulin runs again."""
    stops = [
        (stop.time_s, later.time_s) for stop, later in spans if stop.state in ("stopped", "blocked", "empty")
    ]
    if not stops:
        return run
    from_s, next_s = np.array(stops).T
    runs_s = np.append(
        deliveries.time_s[(deliveries.rate_u_per_h > 0) | (deliveries.duration_min == 0)], np.inf
    )
    until_s = np.minimum(next_s, runs_s[runs_s.searchsorted(from_s + _SAME_MOMENT_S)])
    run, first, end = _split(run, from_s, np.minimum(until_s, from_s + _STOP_BELIEVED_S))
    for piece in map(slice, first, end):
        run.rate_u_per_h[piece] = 0.0
    return run


def _split(run: BasalRun, from_s: Floats, until_s: Floats) -> tuple[BasalRun, _Places, _Places]:
    """A copy of the run with an edge at each of these times, and each span's first and end piece."""
    edges_s = _edges(run.edges_s[0], run.edges_s[-1], run.edges_s, from_s, until_s)
    old = run.edges_s.searchsorted(edges_s[:-1], "right") - 1
    split = BasalRun(edges_s, run.rate_u_per_h[old], run.scheduled_u_per_h[old])
    last = len(old)
    return split, edges_s.searchsorted(from_s).clip(max=last), edges_s.searchsorted(until_s).clip(max=last)


def _edges(start_s: float, end_s: float, *times_s: Floats) -> Floats:
    edges_s = np.concatenate(times_s)
    edges_s.sort()
    return np.concatenate((edges_s[edges_s.searchsorted(start_s) : edges_s.searchsorted(end_s)], [end_s]))
