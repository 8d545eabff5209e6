import pytest

from controller_core.safety import sensor
from tests.support.situations import NOW_S, RISING, SECOND, command, history, outcome, series, verdict


def slopes(readings):
    return sensor.slopes_mg_dl_per_min(sensor.recent(history(readings).readings, NOW_S))


def test_under_70_gives_zero():
    assert outcome(series(60, 65, 69.9)) == (0, 30, "suspended", "low")
    assert verdict(series(60, 65, 70)) == "recent_low"
    reason = command(series(60, 65, 69.9)).reasons[0]
    assert (reason.message, reason.numbers) == (
        "Glucose is 69 mg/dL, under 70 mg/dL.",
        {"glucose_mg_dl": 69.9},
    )


def test_one_low_reading_is_enough():
    assert outcome([(0, 65)]) == (0, 30, "suspended", "low")
    assert verdict([(0, 71)]) == "too_few_readings"


def test_a_trend_that_reaches_70_in_twenty_minutes_gives_zero():
    assert outcome(series(100, 95, 90)) == (0, 30, "suspended", "predicted_low")
    assert verdict(series(100.5, 95.5, 90.5)) == "proposed"
    assert verdict(series(72, 71.5, 71)) == "predicted_low"
    assert verdict(series(70, 70, 70)) == "proposed"
    numbers = command(series(100, 90, 80)).reasons[0].numbers
    assert numbers == {"glucose_mg_dl": 80, "trend_mg_dl_per_min": -2, "projected_mg_dl": 40}


@pytest.mark.parametrize(("end", "projected"), [(4, 60), (0, 60), (-10, 50), (-20, 48)])
def test_the_twenty_minutes_count_from_now(end, projected):
    reasons = command(series(90, 85, 80, end=end)).reasons
    assert [r.numbers["projected_mg_dl"] for r in reasons if r.code == "predicted_low"] == [projected]


def test_the_steeper_of_two_trends_counts():
    assert verdict(series(100, 100, 100, 89)) == "predicted_low"
    assert verdict(series(115, 95, 95, 95)) == "predicted_low"


def test_a_trend_comes_from_the_readings_nearest_ten_and_fifteen_minutes_back():
    level = [(minute, 100) for minute in range(-20, 1) if minute not in (-15, -10)]
    assert slopes([*level, (-15, 130), (-10, 110)]) == [-1, -2]
    assert slopes([(-20, 160), (-12, 112), (-8, 116), (0, 100)]) == [-2, -1]
    assert slopes([(-20, 160), (-16, 132), (-11, 111), (-5, 100), (0, 100)]) == [-1, -2]
    assert slopes([(-10 - 10 * SECOND, 161), (-10 + 15 * SECOND, 100), (0, 100)])[0] == -6
    assert slopes([(-10 - 15 * SECOND, 161), (-10 + 10 * SECOND, 100), (0, 100)])[0] == 0
    assert slopes([(-15 - 10 * SECOND, 191), (-15 + 15 * SECOND, 100), (0, 100)])[1] == -6
    assert slopes([(-15 - 15 * SECOND, 191), (-15 + 10 * SECOND, 100), (0, 100)])[1] == 0
    assert slopes([(-41, 300), (-40, 140), (0, 100)]) == [-1, -1]
    assert slopes([(-40 - SECOND, 140), (-2.5, 110), (0, 100)]) == []
    assert slopes([(-2.5 - SECOND, 100), (-1, 110), (0, 100)]) == [0, 0]


def test_a_reading_over_twelve_minutes_old_falls_back():
    assert verdict(series(170, 175, 180, end=-12)) == "proposed"
    assert outcome(series(170, 175, 180, end=-12 - SECOND)) == (1, 30, "fallback", "stale_sensor")
    assert command(series(170, end=-120)).reasons[0].numbers == {"age_min": 120}
    assert command(series(170, end=-120 - SECOND)).reasons[0].numbers == {}
    assert outcome([]) == (1, 30, "fallback", "stale_sensor")


@pytest.mark.parametrize(
    "minutes",
    [[0], [-5, 0], [-5, -5, 0, 0], [-2, -1, 0], [-5, -2.5, 0], [-25 - SECOND, -5, 0], [-26, -21, 0]],
)
def test_too_few_readings_for_a_trend_fall_back(minutes):
    assert outcome([(minute, 180 + minute) for minute in minutes]) == (1, 30, "fallback", "too_few_readings")


@pytest.mark.parametrize("minutes", [[-40, -20, 0], [-5 - 2 * SECOND, -2.5 - SECOND, 0], range(-6, 1)])
def test_three_readings_apart_make_a_trend(minutes):
    assert verdict([(minute, 180 + minute) for minute in minutes]) == "proposed"


def test_a_reading_from_the_future_is_never_the_newest():
    assert verdict([*RISING, (5 + SECOND, 50)]) == "proposed"
    assert verdict([*RISING, (5, 50)]) == "low"
    assert verdict([*series(170, 175, 180, end=-20), (6, 190)]) == "stale_sensor"


def test_a_reading_stamped_a_little_ahead_hides_no_low():
    assert verdict([*series(58, 62, 66, end=-4), (31 * SECOND, 75)]) == "low"
    assert verdict([*series(58, 62, 66, end=-4), (30 * SECOND, 75)]) == "recent_low"
    assert verdict([(-18, 60), (2, 150)]) == "low"
    assert verdict([(-18 - SECOND, 60), (2, 150)]) == "too_few_readings"


@pytest.mark.parametrize("code", [0, 5, 12])
def test_an_error_code_is_no_reading(code):
    assert verdict([*series(170, 175, 180, end=-5), (0, code)]) == "proposed"
    assert verdict(series(170, 175, 180, code, code, code)) == "stale_sensor"


@pytest.mark.parametrize("value", [13, 39])
def test_13_to_39_is_low(value):
    reason = command([*RISING, (1, value)]).reasons[0]
    assert (reason.message, reason.numbers) == (
        "Glucose is 39 mg/dL or less, under 70 mg/dL.",
        {"glucose_mg_dl": 39},
    )


def test_400_and_over_is_one_value():
    assert verdict(series(400, 400, 600, 410, 500)) == "proposed"


def test_the_same_value_for_45_minutes_falls_back():
    flat = [200, 201, 199] * 3 + [200]
    assert outcome(series(*flat)) == (1, 30, "fallback", "stuck_sensor")
    assert command(series(150, *flat[:-1], 201)).reasons[0].numbers == {"glucose_mg_dl": 201}
    assert verdict([(-44.5, 200), *series(*flat[1:])]) == "stuck_sensor"
    assert verdict([(-44.5 + SECOND, 200), *series(*flat[1:])]) == "proposed"


@pytest.mark.parametrize("index", range(10))
@pytest.mark.parametrize("other", [197.5, 202.5])
def test_one_different_value_shows_that_the_sensor_lives(index, other):
    assert verdict(series(*[other if i == index else 200 for i in range(10)])) == "proposed"


def test_a_sensor_pinned_at_400_is_not_stuck():
    assert verdict(series(*[400] * 20)) == "proposed"
    assert verdict(series(*[399] * 20)) == "stuck_sensor"


def test_a_sensor_stuck_low_still_gives_zero():
    assert outcome(series(*[39] * 20)) == (0, 30, "suspended", "low")


def test_the_same_value_across_a_gap_is_not_stuck():
    assert verdict([(-45, 200), *series(*[200] * 6)]) == "stuck_sensor"
    assert verdict([(-45 - SECOND, 200), *series(*[200] * 6)]) == "proposed"
