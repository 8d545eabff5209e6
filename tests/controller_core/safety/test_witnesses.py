"""Several sensors, and noise."""

import pytest

from controller_core._one_sensor import for_controller, for_learning
from controller_core.decision import Case
from tests.support.situations import (
    NOW_S,
    RISING,
    SECOND,
    alerts,
    codes,
    command,
    history,
    outcome,
    sensor_of,
    series,
    therapy,
    verdict,
)


def shown(named, readings=(), to=for_controller):
    case = to(Case(history(readings, named=named), therapy(), None, NOW_S))
    return [(round((time_s - NOW_S) / 60), mg_dl) for time_s, mg_dl in case.history.readings.rows()]


def test_each_sensor_has_its_own_trend():
    assert (
        verdict([], named=sensor_of(1, RISING) + sensor_of(2, series(110, 111, 112, end=-0.5))) == "proposed"
    )
    assert verdict(RISING, named=sensor_of(2, series(130, 115, 100, end=-3))) == "predicted_low"
    assert verdict(series(170, 175, 180, end=-5), named=sensor_of(2, [(0, 150)])) == "too_few_readings"


def test_the_controller_sees_the_lowest_sensor_or_the_longest_of_those_that_agree():
    low, high = series(120, 121, 122, end=-1), series(200, 201, 202)
    assert shown(sensor_of(1, low) + sensor_of(2, high)) == low
    assert shown(sensor_of(1, high), [(-5, 198), (0, 198)]) == high
    assert shown(sensor_of(1, high), [(-5, 196), (0, 196)]) == [(-5, 196), (0, 196)]
    assert shown(sensor_of(1, series(160, 145, 130)), low) == series(160, 145, 130)
    assert shown(sensor_of(1, high)) == high


@pytest.mark.parametrize(("old", "lifted"), [(100, 150), (190, 190)])
def test_a_step_up_between_sensors_is_taken_out_and_a_step_down_is_kept(old, lifted):
    named = sensor_of(1, series(*[old] * 6, end=-25)) + sensor_of(2, series(150, 151, 152))
    assert shown(named) == series(*[lifted] * 5, end=-30) + series(150, 151, 152)
    assert shown(named, to=for_learning) == series(*[old] * 5, end=-30) + series(150, 151, 152)


def test_noise_stops_a_raise_while_it_is_part_of_the_trend():
    assert outcome(named=sensor_of(0, [(-15.5, 165)], noisy=1)) == (1, 30, "closed_loop", "noisy_sensor")
    assert verdict(named=sensor_of(0, [(-15.5 - SECOND, 165)], noisy=1)) == "proposed"


def test_the_wait_for_a_trend_after_a_gap_is_no_alert_but_a_sensor_that_changes_its_name_is():
    assert alerts([(0, 150)], wish=3) == []
    assert codes(alerts([], wish=3, named=[(-5 * n, 150 + 9 * n, n + 1, 0) for n in range(4)])) == [
        "fallback"
    ]


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (series(150, 160, 170, end=-1), "proposed"),
        (series(169, 169, 169, end=-1), "proposed"),
        (series(100, 101, 160, end=-1), "sensor_jump"),  # it leads, so its doubts count
        (series(100, 101, 160, end=-30), "proposed"),  # it no longer reads
    ],
)
def test_the_gate_judges_the_lowest_sensor_that_still_reads(other, expected):
    assert verdict([], named=sensor_of(1, RISING) + sensor_of(2, other)) == expected


def test_a_falling_sensor_leads_before_it_is_the_lowest_and_a_rise_counts_for_nothing():
    falling, rising, level = series(200, 185, 170), series(120, 135, 150), series(160, 161, 160, end=-1)
    assert shown(sensor_of(1, falling) + sensor_of(2, level)) == falling
    assert shown(sensor_of(1, rising) + sensor_of(2, level)) == rising


def test_of_sensors_that_have_all_gone_silent_the_last_heard_is_named():
    named = sensor_of(1, series(150, 151, 152, end=-50)) + sensor_of(2, [(-90, 180), (-25, 182)])
    assert "25 min" in command([], named=named).reasons[0].message


def test_a_named_reading_that_is_no_glucose_is_no_reading():
    assert verdict([], named=[(0, 0, 1, 0)]) == verdict([])


def test_a_high_outlasts_its_sensor_by_thirty_minutes():
    high = range(260, 312, 2)
    assert codes(alerts(series(*high, end=-30))) == ["lasting_high", "stale_sensor"]
    assert codes(alerts(series(*high, end=-30 - SECOND))) == ["stale_sensor"]


def test_a_slow_sensor_whose_reading_is_due_keeps_an_old_one_from_alerting():
    named = sensor_of(1, series(150, 151, 152, every=15, end=-14)) + sensor_of(2, series(150, 151, end=-60))
    assert alerts([], named=named) == []


LEVEL = series(160, 160, 160, 160)


@pytest.mark.parametrize(
    ("other", "leads"),
    [
        (series(155, 155, 155), False),  # it agrees, and has fewer readings
        (series(154.5, 154.5, 154.5), True),
        (series(180, 175, 170), True),  # 150 in twenty minutes
        (series(100, 100, 100, end=-20), True),
        (series(100, 100, 100, end=-20 - SECOND), False),
        (series(100, 100, 100, end=-150), False),
    ],
)
def test_a_sensor_leads_if_it_is_over_5_lower_and_read_in_the_last_twenty_minutes(other, leads):
    assert shown(sensor_of(1, LEVEL) + sensor_of(2, other))[-1] == (other if leads else LEVEL)[-1]
