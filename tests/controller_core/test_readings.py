import math

import pytest

from controller_core.readings import usable
from tests.support.situations import NOW_S, at, history, series


def kept(rows):
    return [
        ((time_s - NOW_S) / 60, value)
        for time_s, value in usable(history(rows).readings, at(-60), NOW_S).rows()
    ]


def test_the_window_reaches_five_minutes_ahead():
    assert kept([(-61, 100), (-60, 101), (5, 102), (5.1, 103)]) == [(-60, 101), (5, 102)]


@pytest.mark.parametrize("value", [-1, 0, 12, 1001, math.nan, math.inf])
def test_codes_and_impossible_values_are_dropped(value):
    assert kept([(-10, 13), (-5, value), (0, 1000)]) == [(-10, 13), (0, 1000)]
    assert kept([(0, value)]) == []


def test_of_values_at_one_instant_the_lowest_valid_one_counts():
    assert kept([(0, 130), (0, 5), (0, 120), (0, 120)]) == [(0, 120)]


def test_a_second_uploader_adds_nothing():
    assert kept(series(100, 104, 104, end=-2) + series(100, 104, 104)) == series(100, 104, 104, end=-2)


def test_a_one_minute_sensor_may_repeat_its_value():
    rows = series(99, 100, 100, 100, 101, 101, every=1)
    assert kept(rows) == rows
