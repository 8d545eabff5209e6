"""Finger sticks against the sensor."""

import pytest

from controller_core.safety import _meter, sensor
from tests.support.situations import (
    NOW_S,
    RISING,
    SECOND,
    alerts,
    at,
    codes,
    history,
    outcome,
    sensor_of,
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


@pytest.mark.parametrize("last", [111, 110, 109])
def test_a_steady_fall_to_the_stick_is_not_taken_for_a_calibration(last):
    assert verdict(series(150, 145, 140, 134, 128, 122, 116, last), sticks=[(-25, 80)]) == "low"


@pytest.mark.parametrize(
    ("readings", "calibrated"),
    [
        (series(130, 130, 109.5), True),
        (series(130, 130, 110), False),
        (series(130, 130, 109.5, every=1), True),
        (series(130, 130, 110, every=1), False),
        (series(170, 170, 109.5, every=15), True),
        (series(170, 170, 110, every=15), False),
        # The step must come after the reading that the stick was compared with.
        ([(-5, 160), (-0.5, 120), (0, 110)], False),
    ],
)
def test_only_a_step_of_over_20_in_five_minutes_is_a_calibration(readings, calibrated):
    trace = sensor.recent(history(readings).readings, NOW_S)
    assert (_meter.as_trace(_meter.Stick(at(-1), 80), trace) == trace) == calibrated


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


@pytest.mark.parametrize(
    ("sticks", "meter_mg_dl"),
    [
        ([(-4.5, 100), (0, 120)], 100),
        ([(-4.5 - SECOND, 100), (0, 120)], 120),
        ([(-4, 120), (0, 100)], 100),
        ([(0.25, 100), (5, 120)], 100),
    ],
)
def test_the_lowest_of_the_newest_few_sticks_counts(sticks, meter_mg_dl):
    (alert,) = alerts(sticks=sticks)
    assert alert.code == "meter_disagrees"
    assert alert.numbers == {"glucose_mg_dl": 180, "meter_mg_dl": meter_mg_dl}


def test_a_low_stick_that_is_repeated_holds_zero_from_the_second():
    assert outcome(sticks=[(-20, 60), (-18, 60)]) == (0, 12, "suspended", "low")


@pytest.mark.parametrize(
    ("readings", "stick", "expected"),
    [
        (series(100, 105, 110), (-10, 90), [90, 95, 100]),
        (series(100, 105, 110), (-10, 120), [100, 105, 110]),  # never up
        ([(-30, 100), (0, 105)], (-10, 90), [90, 95]),
        ([(-30 - SECOND, 100), (0, 105)], (-10, 90), [90]),  # no reading to compare
        # After a low stick, only a sensor that was within 30 mg/dL and has read since is followed.
        (series(150, 145, 140), (-10, 70), [70, 65, 60]),
        (series(150, 145, 140), (-10, 69), [69]),
        (series(90, 100, 110), (-10, 60), [60, 70, 80]),
        (series(90.5, 100, 110), (-10, 60), [60]),
        (series(76, 80, 84), (-1, 69), [65, 69, 73]),
        (series(76, 80, 84), (0, 69), [69]),
        # A sensor that was off, and steps to within 30 mg/dL, has been calibrated.
        (series(150, 150, 110), (-10, 80), [150, 150, 110]),
        (series(150, 150, 111), (-10, 80), [80, 80, 41]),
        (series(110, 85, 84), (-10, 80), [80, 55, 54]),  # it was not off
    ],
)
def test_the_course_of_the_sensor_is_moved_down_to_the_stick(readings, stick, expected):
    trace = sensor.recent(history(readings).readings, NOW_S)
    assert _meter.as_trace(_meter.Stick(at(stick[0]), stick[1]), trace).glucose_mg_dl == expected


def test_the_alert_of_a_low_stick_lasts_thirty_minutes_and_blames_no_sensor():
    low, _ = alerts([], sticks=[(-30, 60)])
    assert low.code == "low" and low.message.startswith("A finger stick gave 60 mg/dL")
    assert codes(alerts([], sticks=[(-30 - SECOND, 60)])) == ["stale_sensor"]


def test_a_high_stick_neither_ends_nor_lengthens_the_zero_of_a_silent_sensor():
    assert outcome(series(60, 61, 62, end=-15), sticks=[(0, 120)]) == (0, 15, "fallback", "stale_sensor")


def test_a_low_stick_that_the_sensor_has_just_left_behind_is_a_recent_low():
    assert verdict(series(78, 78, 80, 84), sticks=[(-4, 67)]) == "recent_low"


def test_the_alert_compares_a_stick_with_the_sensor_that_the_gate_goes_by():
    # The sensors agree now, and the second has more recent readings. Moved down by 29, it falls from 72.
    first = sensor_of(1, [*series(150, 151, 152, end=-300), *series(75, 88, 100)])
    records = {"named": first + sensor_of(2, series(104, 103, 102, 101)), "sticks": [(-10, 74)]}
    assert [verdict([], **records)] == codes(alerts([], **records)) == ["predicted_low"]
