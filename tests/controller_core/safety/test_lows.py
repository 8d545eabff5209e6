"""Which witness of a low counts, and for how long."""

import pytest
from pytest import approx

from tests.support.situations import (
    RISING,
    SECOND,
    alerts,
    codes,
    command,
    outcome,
    sensor_of,
    series,
    verdict,
)


def test_a_low_sensor_that_was_taken_off_holds_zero_for_thirty_minutes():
    assert outcome(named=sensor_of(2, series(60, 61, 62, end=-25))) == (0, 5, "suspended", "low")
    assert verdict(named=sensor_of(2, series(60, 61, 62, end=-30))) == "recent_low"
    assert alerts(named=sensor_of(2, series(60, 61, 62, end=-31))) == []


def test_a_fall_is_seen_past_a_reading_that_is_stamped_ahead():
    assert verdict([*series(100, 90, 80), (4, 255)]) == "predicted_low"


def test_a_sensor_at_its_floor_asks_for_a_meter_and_no_more_than_15_g():
    (alert,) = alerts(series(120, 118, 38))
    assert "Check with a meter" in alert.message and alert.numbers["carbs_g"] == 15


def test_the_wait_after_a_low_counts_from_its_last_reading():
    reason = command([(-100, 60), (-30, 69), (-20, 70), *RISING]).reasons[0]
    assert (reason.code, reason.numbers) == ("recent_low", {"since_low_min": 30})


def test_a_low_that_is_measured_now_outranks_a_forecast_one_and_one_that_has_gone_quiet():
    falling, quiet = sensor_of(1, series(110, 95, 80)), sensor_of(2, series(50, 51, 52, end=-20))
    assert outcome([], named=falling + sensor_of(2, series(66, 67, 68))) == (0, 30, "suspended", "low")
    assert outcome([], named=falling + quiet) == (0, 30, "suspended", "predicted_low")
    assert codes(alerts([], named=falling + quiet)) == ["low"]


def test_only_a_later_sound_stick_closes_the_alert_of_a_low_whose_sensor_went_silent():
    low = series(60, 61, 62, end=-90)
    assert codes(alerts(low)) == codes(alerts(low, sticks=[(-99, 120)])) == ["low", "stale_sensor"]
    assert codes(alerts(low, sticks=[(-70, 69)])) == ["low", "stale_sensor"]
    assert codes(alerts(low, sticks=[(-70, 70)])) == ["stale_sensor"]


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([*series(110, 100, 90, 80, end=-12), (4, 150)], "predicted_low"),
        ([*series(110, 100, 90, 80, end=-12 - SECOND), (4, 150)], "proposed"),
        ([(4, 60)], "low"),
        ([(4, 150)], "too_few_readings"),
    ],
)
def test_what_came_before_a_reading_that_is_stamped_ahead_counts_until_it_is_stale(readings, expected):
    assert verdict(readings) == expected


@pytest.mark.parametrize(
    ("end", "expected"),
    [
        (-12, (0, 30)),
        (-12 - SECOND, (0, 18 - SECOND)),
        (-30 + SECOND, (0, SECOND)),
        (-30 + SECOND / 2, (1, 30)),
    ],
)
def test_zero_is_renewed_until_a_low_is_stale_and_then_runs_out(end, expected):
    assert outcome(named=sensor_of(2, series(60, 61, 62, end=end)))[:2] == approx(expected, abs=1e-6)


def test_a_low_outranks_a_predicted_low_that_was_read_a_little_later():
    named = sensor_of(1, series(110, 95, 80)) + sensor_of(2, series(66, 67, 68, end=-4))
    assert verdict([], named=named) == "low"


@pytest.mark.parametrize(
    ("end", "other", "expected"),
    [
        (-30, RISING, ["low"]),
        (-30 - SECOND, RISING, []),
        # Both are silent. Readings within one round of each other say nothing of which came later.
        (-90, series(150, 151, 152, end=-85), ["low", "stale_sensor"]),
        (-90, series(150, 151, 152, end=-85 + SECOND), ["stale_sensor"]),
    ],
)
def test_when_another_sensor_closes_the_alert_of_a_low(end, other, expected):
    assert codes(alerts(other, named=sensor_of(2, series(60, 61, 62, end=end)))) == expected


@pytest.mark.parametrize(
    ("mg_dl", "end", "words"),
    [
        (60, -20, "About 15 g of fast carbohydrate would treat it."),
        (60, -20 - SECOND, "The sensor went silent 20 minutes ago"),
        (39, -20, "Some sensors send this for an error."),
    ],
)
def test_the_alert_of_a_low_calls_its_sensor_silent_after_twenty_minutes(mg_dl, end, words):
    assert words in alerts([(end, mg_dl)])[0].message


@pytest.mark.parametrize(("minutes", "is_open"), [(180, True), (180 + SECOND, False)])
def test_a_predicted_low_stays_open_for_three_hours_of_silence(minutes, is_open):
    assert ("predicted_low" in codes(alerts(series(110, 95, 80, end=-minutes)))) == is_open
