from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller_core.local_time import seconds_of_day
from tests.support.situations import schedule, therapy

CHANGES = [
    ("Europe/Rome", "2026-03-29"),
    ("Europe/Rome", "2026-10-25"),
    ("America/New_York", "2026-03-08"),
    ("America/New_York", "2026-11-01"),
    ("America/Santiago", "2026-09-06"),  # at local midnight
    ("Australia/Lord_Howe", "2026-04-05"),  # by half an hour
    ("Europe/Chisinau", "2021-03-28"),  # at midnight UTC
    ("Pacific/Apia", "2011-12-30"),  # by a whole day
    ("Asia/Kathmandu", "2026-06-01"),  # not at all
]
RATES = schedule(h0015=0.5, h0130=0.7, h0230=0.9, h0300=1.1, h2330=1.3)


def midnight_s(day):
    return datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp()


@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_schedules_follow_the_wall_clock_across_a_change(zone, day):
    times = midnight_s(day) + np.arange(-86400, 2 * 86400, 300.0)
    clocks = [datetime.fromtimestamp(time, ZoneInfo(zone)) for time in times]
    seconds = seconds_of_day(zone, times)
    assert seconds.tolist() == [3600 * clock.hour + 60 * clock.minute for clock in clocks]

    expected = [([RATES[-1]] + [r for r in RATES if r["start"] <= f"{c:%H:%M}"])[-1]["value"] for c in clocks]
    person = therapy(timezone=zone, basal_u_per_h=RATES)
    assert [person.scheduled_u_per_h(time) for time in times] == expected
    assert person.basal_u_per_h.over(seconds).tolist() == expected
    starts, rates = np.array(person.basal_changes(times[0], times[-1] + 1)).T
    assert rates[starts.searchsorted(times, "right") - 1].tolist() == expected


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 0), ("2026-06-01", 1), ("2026-10-25", 2)])
def test_the_hour_that_is_skipped_or_doubled_runs_never_or_twice(day, hours):
    person = therapy(timezone="Europe/Rome", basal_u_per_h=schedule(h0200=1, h0300=0))
    start_s = midnight_s(day) - 4 * 3600
    starts, rates = np.array(person.basal_changes(start_s, start_s + 43200)).T
    assert rates.dot(np.diff(starts, append=start_s + 43200)) == 3600 * hours


def test_no_times_give_no_seconds():
    assert len(seconds_of_day("UTC", np.array([]))) == 0
