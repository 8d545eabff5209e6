"""From a local clock to real time, through the hours that daylight saving repeats and skips."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple
from zoneinfo import available_timezones

import numpy as np
from numpy.typing import NDArray

from controller_core.local_time import DAY_S, offsets_of_day
from controller_core.records import Floats, Readings

# Rows are often a few minutes out of order. A longer step back, within the repeated hour, is the clock's.
_CLOCK_STEP_S = 10 * 60.0
# Two passes of one-minute readings, each given twice, and to spare.
_MAX_TANGLED = 300


class Placed(NamedTuple):
    """`nonexistent` rows lie in a skipped hour; `displaced` ones would land among the next hour's."""

    time_s: Floats
    nonexistent: NDArray[np.bool_]
    displaced: NDArray[np.bool_]


def known_zone(name: str) -> str | None:
    """The IANA name, however it was capitalised."""
    return _zones().get(name.strip().lower().replace(" ", "_"))


@cache
def _zones() -> dict[str, str]:
    return {zone.lower(): zone for zone in available_timezones()}


def newest_first(time_s: Floats) -> bool:
    steps = np.diff(time_s[np.isfinite(time_s)])
    return bool((steps < 0).sum() > (steps > 0).sum())


def place(wall_s: Floats, timezone: str) -> Placed:
    """Epoch seconds for local times in the order of their file.

    A repeated hour is in its first pass until the rows step back. A row in a skipped hour is read as if its
    clock had not been changed yet.
    """
    days, day_of_row = np.unique(wall_s // DAY_S, return_inverse=True)
    offset_s = np.array([offsets_of_day(timezone, int(day) - 1)[0][1] for day in days])[day_of_row]
    nonexistent, displaced = np.zeros((2, len(wall_s)), dtype=bool)
    step = -1 if newest_first(wall_s) else 1
    for change_s, before_s, after_s in _changes(timezone, wall_s):
        start_s, end_s = change_s + min(before_s, after_s), change_s + max(before_s, after_s)
        offset_s[(wall_s >= end_s) & (wall_s < end_s + 3 * DAY_S)] = after_s
        inside = np.flatnonzero((wall_s >= start_s) & (wall_s < end_s))
        if len(inside) and after_s > before_s:
            nonexistent[inside] = True
            last_s = wall_s[inside].max() + after_s - before_s
            displaced[inside] = ((wall_s >= end_s) & (wall_s <= last_s)).any()
        elif len(inside):
            for run in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1):
                offset_s[_second_pass(run[::step], wall_s)] = after_s
    return Placed(wall_s - offset_s, nonexistent, displaced)


def _second_pass(rows: NDArray[np.intp], wall_s: Floats) -> NDArray[np.intp]:
    steps_s = np.diff(wall_s[rows], prepend=wall_s[rows[0]])
    return rows[steps_s.argmin() :] if steps_s.min() < -_CLOCK_STEP_S else rows[:0]


def _changes(timezone: str, time_s: Floats) -> Iterator[tuple[float, float, float]]:
    """(when, offset before, offset after) for each change of the clocks near these times."""
    for day in sorted({int(day) + near for day in np.unique(time_s // DAY_S) for near in (-1, 0, 1)}):
        before_s = offsets_of_day(timezone, day - 1)[-1][1]
        for change_s, after_s in offsets_of_day(timezone, day):
            if after_s != before_s:
                yield change_s, before_s, after_s
            before_s = after_s


def untangle(readings: Readings, timezone: str) -> Readings:
    """Parts the two passes of a repeated hour in a file that was sorted by its local time.

    Such an hour holds twice the usual readings and the next holds none. They are dealt into the two smoothest
    traces that join the readings before and after.
    """
    time_s, glucose = readings.time_s.copy(), readings.glucose_mg_dl
    for change_s, before_s, after_s in _changes(timezone, time_s):
        hour_s = before_s - after_s
        earlier, first, second, after, later = readings.time_s.searchsorted(
            change_s + hour_s * np.arange(-2, 3)
        )
        usual = max(first - earlier, later - after)
        if hour_s > 0 and second == after and 0 < 1.4 * usual < second - first <= _MAX_TANGLED:
            ends = glucose[max(first - 1, 0)], glucose[min(after, len(glucose) - 1)]
            moved = _later_trace(readings[first:second], *ends, too_close_s=0.6 * hour_s / usual)
            time_s[first:second][moved] += hour_s
    order = np.lexsort((glucose, time_s))
    return Readings(time_s[order], glucose[order])


def _later_trace(tangled: Readings, before: float, after: float, too_close_s: float) -> list[int]:
    rows = tangled.rows()

    def cost(previous: int, index: int, start: float) -> float:
        if previous < 0:
            return (rows[index][1] - start) ** 2
        crowded = rows[index][0] - rows[previous][0] < too_close_s
        return (rows[index][1] - rows[previous][1]) ** 2 + 1e6 * crowded

    # For each pair (last row of the earlier trace, last of the later): the least cost, and the later's rows.
    best: dict[tuple[int, int], tuple[float, list[int]]] = {(-1, -1): (0.0, [])}
    for index, (_, value) in enumerate(rows):
        grown: dict[tuple[int, int], tuple[float, list[int]]] = {}
        for (early, late), (total, moved) in best.items():
            for ends, choice in (
                ((index, late), (total + cost(early, index, before), moved)),
                ((early, index), (total + cost(late, index, value), [*moved, index])),
            ):
                grown[ends] = min(choice, grown.get(ends, choice))
        best = grown
    return min((total + (rows[late][1] - after) ** 2, moved) for (_, late), (total, moved) in best.items())[1]
