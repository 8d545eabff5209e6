"""What the pump ran, from deliveries, unconfirmed commands and the schedule."""

from typing import NamedTuple

import numpy as np

from controller_core import limits
from controller_core.records import Floats, History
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
    change_s, scheduled = _schedule(history, therapy, start_s, end_s)
    deliveries = history.deliveries
    first = max(int(deliveries.time_s.searchsorted(start_s, "right")) - 1, 0)
    deliveries = deliveries[first : deliveries.time_s.searchsorted(end_s, "right")]
    # The leading entry stands for "no delivery yet", the trailing one for "no further delivery".
    begins_s = np.concatenate(([-np.inf], deliveries.time_s, [np.inf]))
    ends_s = np.concatenate(([-np.inf], deliveries.time_s + 60 * deliveries.duration_min))
    doubts = [] if therapy.advisory else _unconfirmed(history, start_s, end_s)

    doubt_edges_s = [time for begin, end, _ in doubts for time in (begin, end)]
    edges_s = np.concatenate((change_s, deliveries.time_s, ends_s[ends_s < begins_s[1:]], doubt_edges_s))
    edges_s.sort()
    inside = edges_s[edges_s.searchsorted(start_s) : edges_s.searchsorted(end_s)]

    scheduled = scheduled[change_s.searchsorted(inside, "right") - 1]
    newest = deliveries.time_s.searchsorted(inside, "right")
    reported = np.concatenate(([0.0], deliveries.rate_u_per_h))[newest]
    rate = np.where(inside < ends_s[newest], reported, scheduled)
    for begin, end, commanded in doubts:
        pieces = rate[inside.searchsorted(begin) : inside.searchsorted(end)]
        np.maximum(pieces, commanded, out=pieces)
    return BasalRun(np.concatenate((inside, [end_s])), rate, scheduled)


def _schedule(history: History, therapy: Therapy, start_s: float, end_s: float) -> tuple[Floats, Floats]:
    changes: list[tuple[float, float]] = []
    for past in history.past_therapies:
        if start_s < past.until_s and start_s < end_s:
            changes += past.therapy.basal_changes(start_s, min(past.until_s, end_s))
            start_s = min(past.until_s, end_s)
    table = np.array(changes + therapy.basal_changes(start_s, end_s))
    return table[:, 0], table[:, 1]


def _unconfirmed(history: History, start_s: float, end_s: float) -> list[tuple[float, float, float]]:
    """(from, until, U/h) for each command, while no delivery says what became of it."""
    commands = history.commands.between(start_s - 60 * limits.COMMAND_DURATION_MIN, end_s)
    delivered_s = history.deliveries.between(start_s - 60 * limits.COMMAND_DURATION_MIN, end_s).time_s
    settled_s = np.concatenate((delivered_s, [end_s]))[delivered_s.searchsorted(commands.time_s)]
    until_s = np.minimum(commands.time_s + 60 * commands.duration_min, settled_s)
    open_ = (until_s > commands.time_s).nonzero()[0]
    columns = (commands.time_s[open_], until_s[open_], commands.rate_u_per_h[open_])
    return list(zip(*(column.tolist() for column in columns), strict=True))
