"""Floods of records."""

from controller_core.safety import sensor
from tests.support.situations import (
    NOW_S,
    SECOND,
    history,
    outcome,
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
