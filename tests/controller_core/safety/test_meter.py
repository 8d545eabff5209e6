"""Finger sticks against the sensor."""

import pytest

from controller_core.safety import sensor
from tests.support.situations import (
    NOW_S,
    RISING,
    SECOND,
    alerts,
    outcome,
    series,
    verdict,
)


@pytest.mark.parametrize(
    ("sticks", "expected"),
    [
        ([(0, 69)], "low"),
        ([(-12, 69)], "low"),
        ([(-31, 69)], "recent_low"),
        ([(0, 70)], "meter_disagrees"),
        ([(0, 138)], "meter_disagrees"),
        ([(0, 139)], "proposed"),
        ([(0, 300)], "proposed"),
        ([(-60, 100)], "meter_disagrees"),
        ([(-60 - SECOND, 100)], "proposed"),
        ([(-10, 100), (0, 180)], "proposed"),
        ([(-4, 100), (0, 180)], "meter_disagrees"),
        ([(-10, 100), (4, 180)], "meter_disagrees"),
    ],
)
def test_a_finger_stick_against_a_sensor_at_180(sticks, expected):
    assert verdict(sticks=sticks) == expected


def test_a_sensor_that_agreed_with_a_stick_is_followed_from_it():
    assert verdict(series(78, 78, 78, 79), sticks=[(-5, 65)]) == "low"
    assert verdict(series(78, 78, 80, 84), sticks=[(-5, 67)]) == "recent_low"
    assert verdict(series(120, 130, 150, 180), sticks=[(-15, 120)]) == "proposed"
    assert verdict(series(140, 135, 125, 115), sticks=[(-10, 105)]) == "predicted_low"


def test_a_sensor_that_was_calibrated_to_a_stick_is_believed_again():
    assert verdict(series(200, 200, 170, 140, 125, 126, 127, 128), sticks=[(-30, 120)]) == "proposed"


def test_a_low_stick_needs_no_sensor():
    assert sensor.low(sensor.Trace([], []), NOW_S) is None
    assert outcome([], sticks=[(0, 50)])[:3] == (0, 30, "suspended")
    low, _ = alerts([], sticks=[(0, 50)])
    assert low.message.startswith("A finger stick gave 50 mg/dL") and low.numbers["carbs_g"] == 15


@pytest.mark.parametrize(
    ("readings", "sticks", "expected"),
    [
        (series(108, 109, 110), [(0, 80)], "proposed"),
        (series(109, 110, 111), [(0, 80)], "meter_disagrees"),
        (series(150, 170, 190, end=0), [(-10, 60)], "low"),  # a sensor that was off cannot end a low
        (series(78, 78, 79, end=-2), [(0, 69)], "low"),  # nor can one that has not read since
        (series(150, 151, 152), [(-30, 60)], "recent_low"),
        ([(-50, 120), *RISING], [(-20, 120)], "meter_disagrees"),  # too old to vouch for the sensor
        (series(200, 190, 180, 150, 120, 100), [(-25, 110)], "predicted_low"),
        (RISING, [(5, 69)], "low"),
        (RISING, [(-40, 69), (5, 200)], "recent_low"),
    ],
)
def test_how_far_a_sensor_is_followed_after_a_stick(readings, sticks, expected):
    assert verdict(readings, sticks=sticks) == expected


def test_a_calibrated_sensor_is_not_moved_down_by_its_old_error():
    assert verdict(series(220, 220, 160, 125, 120, 121, 122, 123), sticks=[(-30, 120)]) == "proposed"
