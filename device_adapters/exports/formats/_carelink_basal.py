"""The basal that a Medtronic pump gave, from its schedule, temporary rates, suspensions and automatic doses.

In automatic mode the pump still logs its schedule, which does not run, and logs no dose of zero.
The schedule counts again from a temporary rate, a rate at an odd time, or four hours without a dose.
"""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

from device_adapters.exports.formats._basal import Rate

# A longer pause between automatic doses is taken for manual mode, even if no row says that it began.
LONGEST_AUTOMATIC_PAUSE_S = 4 * 3600.0
# A schedule changes only on the half hour, and some zones are a quarter of an hour off the others.
_SCHEDULE_STEP_S = 900.0
_TEMPORARY = ("share", "temp")


class Event(NamedTuple):
    """`what` is the scheduled "rate", "suspended", a "dose", a return to "manual" mode, an "end", or a
    temporary rate, as a "share" of the schedule or a "temp" in U/h.
    """

    time_s: float
    line: int
    what: str
    value: float = 0.0
    until_s: float = 0.0


def with_ends(logged: Sequence[tuple[float, int, str, float]]) -> list[Event]:
    """Joins each temporary rate with the end that its row gave."""
    ends_s = {(time_s, line): value for time_s, line, what, value in logged if what == "share_until_s"}
    return [
        Event(time_s, line, what, value, ends_s.get((time_s, line), 0.0) if what in _TEMPORARY else 0.0)
        for time_s, line, what, value in logged
        if what not in ("share_until_s", "nothing")
    ]


def rate_changes(events: Sequence[Event], doses: Sequence[Rate]) -> Iterator[tuple[float, float | None, int]]:
    """(time, U/h or None for unknown, line), from events that are oldest first at equal times."""
    events = [*events, *_modes(events, doses)]
    events += [Event(event.until_s, event.line, "end") for event in events if event.until_s]
    events.sort(key=lambda event: event.time_s)
    schedule, suspended, temp, dose = None, False, None, None
    automatic = bool(doses) and doses[0].time_s - events[0].time_s <= LONGEST_AUTOMATIC_PAUSE_S
    for event in events:
        schedule = event.value if event.what == "rate" else schedule
        suspended = bool(event.value) if event.what == "suspended" else suspended
        temp = event if event.what in _TEMPORARY else temp
        dose = event if event.what == "dose" else dose
        automatic = event.what == "dose" or (automatic and event.what != "manual")
        rate = schedule
        if dose and event.time_s < dose.until_s:
            rate = dose.value
        elif automatic:  # before the first dose and after the last, the mode is not known
            rate = 0.0 if doses[0].time_s <= event.time_s < doses[-1].time_s else None
        elif suspended:
            rate = 0.0
        elif temp and event.time_s < temp.until_s:
            rate = temp.value if temp.what == "temp" else schedule and round(schedule * temp.value, 4)
        yield event.time_s, rate, event.line


def _modes(events: Sequence[Event], doses: Sequence[Rate]) -> Iterator[Event]:
    """The doses, and each return to manual mode. The pump then logs its rate at once, off the half hour."""
    last_s = max((event.time_s for event in events), default=-inf)
    for index, dose in enumerate(doses, 1):
        end_s = round(dose.time_s + 60 * (dose.minutes or 0), 6)
        yield Event(dose.time_s, dose.line, "dose", dose.u_per_h or 0.0, end_s)
        if (doses[index].time_s if index < len(doses) else last_s) - end_s > LONGEST_AUTOMATIC_PAUSE_S:
            yield Event(end_s, dose.line, "manual")
    temps = [event for event in events if event.what in _TEMPORARY]
    odd = [event for event in _rates(events) if event.time_s % _SCHEDULE_STEP_S]
    yield from (Event(event.time_s, event.line, "manual") for event in temps + odd)


def rates_are_automatic(events: Sequence[Event]) -> bool:
    """Some recent exports give the automatic basal as hourly rates, at times that no schedule has."""
    odd = [bool(event.time_s % _SCHEDULE_STEP_S) for event in _rates(events)]
    return sum(odd) > max(0.75 * len(odd), 3)


def _rates(events: Sequence[Event]) -> list[Event]:
    """Without those that are only logged because the pump stopped or started."""
    resumed_min = {event.time_s // 60 for event in events if event.what == "suspended"}
    return [e for e in events if e.what == "rate" and e.value and e.time_s // 60 not in resumed_min]
