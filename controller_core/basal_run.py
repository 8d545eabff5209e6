"""What the pump ran, from deliveries, unconfirmed commands and the schedule."""

from typing import NamedTuple

import numpy as np

from controller_core import limits
from controller_core.records import Floats, History, TempBasals
from controller_core.therapy import Therapy


class BasalRun(NamedTuple):
    """Piece i lasts from `edges_s[i]` to `edges_s[i + 1]`. A piece may be empty."""

    edges_s: Floats
    rate_u_per_h: Floats
    scheduled_u_per_h: Floats


def basal_run(history: History, therapy: Therapy, start_s: float, end_s: float) -> BasalRun:
    """The basal rate from `start_s` to `end_s`, counted the cautious way.

    A later delivery cuts an earlier one, and of two that start together the higher counts. Outside them the
    schedule of the time ran. A command is uncertain until it expires or a delivery starts at or after it;
    until then the higher of the two possible rates counts. In advisory use commands do not count.
    """
    run = _reported(history.deliveries, _schedule(history, therapy, start_s, end_s), start_s, end_s)
    return run if therapy.advisory else _with_unconfirmed(run, history, start_s, end_s)


def _schedule(history: History, therapy: Therapy, start_s: float, end_s: float) -> list[tuple[float, float]]:
    changes: list[tuple[float, float]] = []
    for past in history.past_therapies:
        if start_s < past.until_s and start_s < end_s:
            changes += past.therapy.basal_changes(start_s, min(past.until_s, end_s))
            start_s = min(past.until_s, end_s)
    return changes + therapy.basal_changes(start_s, end_s)


def _reported(
    deliveries: TempBasals, schedule: list[tuple[float, float]], start_s: float, end_s: float
) -> BasalRun:
    time_s = deliveries.time_s
    rows = slice(max(int(time_s.searchsorted(start_s, "right")) - 1, 0), time_s.searchsorted(end_s))
    begins_s, reported = time_s[rows], deliveries.rate_u_per_h[rows]
    ends_s = begins_s + 60.0 * deliveries.duration_min[rows]
    edges_s = np.empty(len(begins_s) + 1)
    edges_s[:-1], edges_s[-1] = begins_s, end_s
    expired_s = ends_s[ends_s < edges_s[1:]]

    if len(schedule) == 1 and edges_s[0] <= start_s and not len(expired_s):
        # A shortcut for the running loop: one delivery follows another, so they are the pieces.
        edges_s[0] = start_s
        scheduled = np.empty(len(reported))
        scheduled.fill(schedule[0][1])
        return BasalRun(edges_s, reported.copy(), scheduled)

    change_s, scheduled = np.array(schedule).T
    edges_s = _edges(start_s, end_s, change_s, begins_s, expired_s)
    from_s = edges_s[:-1]
    scheduled = scheduled[change_s.searchsorted(from_s, "right") - 1]
    newest = begins_s.searchsorted(from_s, "right")  # 0 stands for "no delivery yet"
    running = from_s < np.concatenate(([-np.inf], ends_s))[newest]
    return BasalRun(
        edges_s, np.where(running, np.concatenate(([0.0], reported))[newest], scheduled), scheduled
    )


def _with_unconfirmed(run: BasalRun, history: History, start_s: float, end_s: float) -> BasalRun:
    commands, delivered_s = history.commands, history.deliveries.time_s
    earliest_s = start_s - 60 * limits.COMMAND_DURATION_MIN
    rows = slice(commands.time_s.searchsorted(earliest_s), commands.time_s.searchsorted(end_s))
    issued_s = commands.time_s[rows]
    delivered_s = delivered_s[delivered_s.searchsorted(earliest_s) : delivered_s.searchsorted(end_s)]
    if not len(issued_s) or issued_s.tobytes() == delivered_s.tobytes():  # each was confirmed at once
        return run
    settled_s = np.concatenate((delivered_s, [end_s]))[delivered_s.searchsorted(issued_s)]
    until_s = np.minimum(issued_s + 60.0 * commands.duration_min[rows], settled_s)
    open_ = until_s > issued_s
    issued_s, until_s, commanded = issued_s[open_], until_s[open_], commands.rate_u_per_h[rows][open_]

    edges_s = _edges(start_s, end_s, run.edges_s, issued_s, until_s)
    old_piece = run.edges_s.searchsorted(edges_s[:-1], "right") - 1
    rate = run.rate_u_per_h[old_piece]
    first = edges_s.searchsorted(issued_s)
    counts = edges_s.searchsorted(until_s) - first
    covered = np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
    np.maximum.at(rate, covered, commanded.repeat(counts))
    return BasalRun(edges_s, rate, run.scheduled_u_per_h[old_piece])


def _edges(start_s: float, end_s: float, *times_s: Floats) -> Floats:
    edges_s = np.concatenate(times_s)
    edges_s.sort()
    return np.concatenate((edges_s[edges_s.searchsorted(start_s) : edges_s.searchsorted(end_s)], [end_s]))
