"""Floods of records."""

import pytest

from controller_core.safety import _sensors, sensor
from tests.support.situations import (
    NOW_S,
    SECOND,
    alerts,
    at,
    codes,
    history,
    outcome,
    series,
    verdict,
)


def test_any_number_of_names_still_shows_a_low():
    named = [(-minute / 10, 60 if minute == 30 else 200, minute + 1, 0) for minute in range(300)]
    assert verdict([], named=named) == "low"


def test_a_crowd_of_readings_is_thinned_to_its_lowest():
    crowd = [(-n * SECOND / 50, 65 if n == 4321 else 200) for n in range(10_000)]
    assert len(sensor.recent(history(crowd).readings, NOW_S).time_s) == 8 and verdict(crowd) == "low"


def test_too_many_records_in_six_hours_stop_a_raise():
    assert outcome(boluses=[(-359, 0)] * 30_000)[::3] == (1, "too_many_records")
    assert verdict(boluses=[(-360, 0)] * 30_000) == verdict(boluses=[(-1, 0)] * 29_999) == "proposed"


def test_only_more_than_400_readings_are_thinned_and_by_half_minutes():
    def kept_s(count):
        rising = series(*(100 + n / 10 for n in range(count)), every=SECOND)
        return [time_s - NOW_S for time_s in sensor.recent(history(rising).readings, NOW_S).time_s]

    assert kept_s(400) == list(range(-399, 1))
    assert kept_s(401) == [-400, *range(-390, 1, 30)]


@pytest.mark.parametrize(("names", "lengths"), [(6, [1, 1, 1, 1, 1, 1]), (8, [1, 1, 1, 1, 1, 3])])
def test_the_five_newest_names_have_a_trace_each_and_the_rest_share_one(names, lengths):
    named = [(-5 * n, 150 + n, n + 1, 0) for n in range(names)]
    assert [len(source) for source in _sensors.by_source(history([], named=named), at(-60), NOW_S)] == lengths


def test_a_suspension_hides_no_flood_of_records():
    assert codes(alerts(wish=3, overrides=[("suspend", -5, 60)], boluses=[(-1, 0)] * 30_000)) == ["fallback"]
