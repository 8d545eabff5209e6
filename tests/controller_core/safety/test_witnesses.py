"""Several sensors, noise and finger sticks."""

import pytest

from controller_core._one_sensor import for_controller, for_learning
from controller_core.decision import Case
from controller_core.safety import sensor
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


def test_a_low_sensor_that_was_taken_off_holds_zero_for_thirty_minutes():
    assert outcome(named=sensor_of(2, series(60, 61, 62, end=-25))) == (0, 5, "suspended", "low")
    assert verdict(named=sensor_of(2, series(60, 61, 62, end=-30))) == "recent_low"
    assert alerts(named=sensor_of(2, series(60, 61, 62, end=-31))) == []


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


def test_any_number_of_names_still_shows_a_low():
    named = [(-minute / 10, 60 if minute == 30 else 200, minute + 1, 0) for minute in range(300)]
    assert verdict([], named=named) == "low"


def test_a_crowd_of_readings_is_thinned_to_its_lowest():
    crowd = [(-n * SECOND / 50, 65 if n == 4321 else 200) for n in range(10_000)]
    assert len(sensor.recent(history(crowd).readings, NOW_S).time_s) == 8 and verdict(crowd) == "low"


def test_too_many_records_in_six_hours_stop_a_raise():
    assert outcome(boluses=[(-359, 0)] * 30_000)[::3] == (1, "too_many_records")
    assert verdict(boluses=[(-360, 0)] * 30_000) == verdict(boluses=[(-1, 0)] * 29_999) == "proposed"


def test_a_fall_is_seen_past_a_reading_that_is_stamped_ahead():
    assert verdict([*series(100, 90, 80), (4, 255)]) == "predicted_low"


def test_noise_stops_a_raise_while_it_is_part_of_the_trend():
    assert outcome(named=sensor_of(0, [(-15.5, 165)], noisy=1)) == (1, 30, "closed_loop", "noisy_sensor")
    assert verdict(named=sensor_of(0, [(-15.5 - SECOND, 165)], noisy=1)) == "proposed"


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


def test_a_sensor_at_its_floor_asks_for_a_meter_and_no_more_than_15_g():
    (alert,) = alerts(series(120, 118, 38))
    assert "Check with a meter" in alert.message and alert.numbers["carbs_g"] == 15


@pytest.mark.parametrize(
    ("values", "every", "stuck"),
    [
        ([191, 192, 193] * 3 + [191], 5, True),
        ([188, 189, 190] * 4, 5, False),
        ([191, 192, 193, 191], 15, False),
        ([141] * 10, 5, True),
        ([140] * 15, 5, False),
        ([140] * 16, 5, True),
        ([104, 105, 106] * 11, 5, False),
        ([104, 105, 106] * 12, 5, True),
        ([40] * 40, 5, False),
        ([399.96] * 40, 5, False),
    ],
)
def test_a_flat_sensor_is_an_alert_only_on_firm_evidence(values, every, stuck):
    assert ("stuck_sensor" in codes(alerts(series(*values, every=every)))) == stuck


def test_a_flat_sensor_draws_no_raise_and_loses_no_cut():
    flat = series(*[104, 105, 106] * 4)
    assert outcome(flat) == (1, 30, "closed_loop", "stuck_sensor")
    assert command(flat, wish=0.2).rate_u_per_h == command(series(*[200] * 12), wish=0.2).rate_u_per_h == 0.2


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
    named = sensor_of(1, series(150, 151, 152, end=-50)) + sensor_of(2, series(180, 181, 182, end=-25))
    assert "25 min" in command([], named=named).reasons[0].message


def test_a_named_reading_that_is_no_glucose_is_no_reading():
    assert verdict([], named=[(0, 0, 1, 0)]) == verdict([])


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


def test_a_high_outlasts_its_sensor_by_thirty_minutes():
    high = range(260, 312, 2)
    assert codes(alerts(series(*high, end=-30))) == ["lasting_high", "stale_sensor"]
    assert codes(alerts(series(*high, end=-30 - SECOND))) == ["stale_sensor"]


def test_a_slow_sensor_whose_reading_is_due_keeps_an_old_one_from_alerting():
    named = sensor_of(1, series(150, 151, 152, every=15, end=-14)) + sensor_of(2, series(150, 151, end=-60))
    assert alerts([], named=named) == []
