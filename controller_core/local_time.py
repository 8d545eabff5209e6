"""Epoch seconds to the person's time of day, across daylight-saving changes."""

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

DAY_S = 86400


def utc_offset_s(timezone: str, time_s: float) -> float:
    offset = datetime.fromtimestamp(time_s, ZoneInfo(timezone)).utcoffset()
    return offset.total_seconds() if offset else 0.0


@lru_cache(maxsize=4096)
def offsets_of_day(timezone: str, utc_day: int) -> tuple[tuple[float, float], ...]:
    """(from when, offset) for one UTC day: one entry, or two on the day that the clocks change."""
    start, end = utc_day * DAY_S, (utc_day + 1) * DAY_S - 1
    first, last = utc_offset_s(timezone, start), utc_offset_s(timezone, end)
    if first == last:
        return ((start, first),)
    before, after = start, end
    while after - before > 1:
        middle = (before + after) // 2
        before, after = (middle, after) if utc_offset_s(timezone, middle) == first else (before, middle)
    return ((start, first), (after, last))


def seconds_of_day(timezone: str, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Seconds since local midnight, by the wall clock, for ascending times."""
    if len(time_s) == 0:
        return time_s
    days = range(int(time_s[0] // DAY_S), int(time_s[-1] // DAY_S) + 1)
    changes = [change for day in days for change in offsets_of_day(timezone, day)]
    if all(offset == changes[0][1] for _, offset in changes):
        return (time_s + changes[0][1]) % DAY_S
    starts, offsets = np.array(changes).T
    return (time_s + offsets[starts.searchsorted(time_s, "right") - 1]) % DAY_S
