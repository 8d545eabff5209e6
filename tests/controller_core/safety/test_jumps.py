import pytest

from tests.support.situations import SECOND, command, outcome, series, verdict

BEFORE = (204, 202, 200)


def test_a_jump_of_over_40_in_five_minutes_stops_a_raise():
    assert verdict(series(*BEFORE, 240)) == "proposed"
    assert outcome(series(*BEFORE, 240.5)) == (1, 30, "closed_loop", "sensor_jump")
    assert command(series(*BEFORE, 250)).reasons[0].numbers == {"jump_mg_dl": 50, "over_min": 5}
    assert command(series(300, 300, 255)).reasons[0].numbers == {"jump_mg_dl": -45, "over_min": 5}
    assert verdict(series(200, 250, 252)) == verdict(series(200, 250, 202)) == "sensor_jump"
    assert command(series(*[200] * 9, 250, every=1)).reasons[0].numbers == {"jump_mg_dl": 50, "over_min": 1}


@pytest.mark.parametrize(
    ("minutes", "rise", "expected"),
    [
        (5.5, 41, "sensor_jump"),
        (5.5 + SECOND, 41, "proposed"),
        (15, 120, "proposed"),
        (15, 121, "sensor_jump"),
        (1, 40, "proposed"),
    ],
)
def test_over_a_longer_interval_a_jump_is_as_steep(minutes, rise, expected):
    assert verdict([*series(*BEFORE, end=-minutes), (0, 200 + rise)]) == expected


def test_jitter_on_every_reading_hides_no_jump():
    assert verdict(series(200, 200, 240.5, every=5.5)) == "sensor_jump"


def test_a_jump_spread_over_quick_readings_is_a_jump():
    assert verdict(series(*[200] * 8, 209, 218, 227, 236, 245, every=1)) == "sensor_jump"
    assert verdict(series(*range(200, 300, 8), every=1)) == "proposed"
    assert verdict(series(200, 230, 260, every=3.25)) == "sensor_jump"
    assert verdict([(-6.5 - SECOND, 200), (-3.25, 230), (0, 260)]) == "proposed"


def test_two_later_readings_over_nine_minutes_bear_a_jump_out():
    def after(*minutes):
        return verdict([*series(*BEFORE, 260, end=minutes[0]), *[(m, 263) for m in minutes[1:]]])

    assert after(-9, -4, 0) == "proposed"
    assert after(-9 + SECOND, -4, 0) == "sensor_jump"
    assert after(-15, 0) == "sensor_jump"


def test_each_new_jump_starts_the_wait_again():
    assert verdict(series(*BEFORE, 260, 262, 264, 310)) == "sensor_jump"


def test_the_rebound_after_an_implausible_drop_stops_a_raise():
    assert outcome(series(*BEFORE, 130, 130, 140, 160)) == (1, 30, "closed_loop", "sensor_rebound")
    assert command(series(*BEFORE, 130, 130, 140, 160)).reasons[0].numbers == {"drop_mg_dl": 70}
    assert verdict(series(*BEFORE, 130, 130, 133, 135.5)) == "sensor_rebound"


def test_a_drop_that_stays_down_is_the_new_level():
    assert verdict(series(*BEFORE, 130, 130, 133, 135)) == "proposed"


def test_a_rebound_ends_once_the_old_level_is_borne_out():
    assert verdict(series(*BEFORE, 130, 160, 190, 195)) == "sensor_rebound"
    assert verdict(series(*BEFORE, 130, 160, 190, 195, 200)) == "proposed"
    assert verdict(series(*BEFORE, 130, 160, 189.5, 195, 200)) == "sensor_rebound"


def test_a_rise_after_a_jump_up_is_no_rebound():
    assert verdict(series(*BEFORE, 260, 270, 280)) == "proposed"


def test_a_rise_after_a_spike_is_no_rebound():
    def after_spike(minutes):
        spike = [(-15 - minutes, 290), (-25, 292), (-20, 294), (-15, 200), (-10, 205), (-5, 210), (0, 215)]
        return verdict([*series(*BEFORE, end=-20 - minutes), *spike])

    assert after_spike(30) == "proposed"
    assert after_spike(30 + SECOND) == "sensor_rebound"


def test_a_later_jump_does_not_end_a_rebound():
    assert verdict(series(300, 300, 150, 150, 200, 210, 220)) == "sensor_rebound"
