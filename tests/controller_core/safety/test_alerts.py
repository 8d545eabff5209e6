import math

import numpy as np
import pytest
from pytest import approx

from controller_core.decision import Forecast, Proposal, SolveStatus
from tests.support.situations import (
    NOW_S,
    SECOND,
    alerts,
    codes,
    schedule,
    series,
)

FAILED = Proposal(SolveStatus.ERROR)
HIGH = series(*range(280, 330, 2))


def forecasting(*mean_mg_dl, start_s=NOW_S):
    mean = np.array(mean_mg_dl, float)
    return Proposal(SolveStatus.SOLVED, 1, forecast=Forecast(start_s, mean, mean - 99, mean + 99, 0 * mean))


def test_a_good_day_has_no_alert():
    assert alerts() == alerts(wish=forecasting(180, 150, 70)) == []


def test_a_low_says_what_to_eat():
    (alert,) = alerts(series(60, 63, 66))
    assert (alert.code, alert.numbers) == ("low", {"glucose_mg_dl": 66, "carbs_g": 15})
    assert (
        alert.message
        == "Glucose is 66 mg/dL, under 70 mg/dL. About 15 g of fast carbohydrate would treat it."
    )
    assert alerts(series(40, 45, 50), settings={"isf_mg_dl_per_u": 20})[0].numbers["carbs_g"] == 20


@pytest.mark.parametrize(("isf", "carbs_g"), [(10, 35), (40, 9), (200, 5), (5, 40)])
def test_a_predicted_low_gives_the_grams_that_would_prevent_it(isf, carbs_g):
    (alert,) = alerts(series(100, 92.5, 85), settings={"isf_mg_dl_per_u": schedule(h0000=99, h1200=isf)})
    assert (alert.code, alert.numbers["projected_mg_dl"], alert.numbers["carbs_g"]) == (
        "predicted_low",
        55,
        carbs_g,
    )
    assert alert.message.endswith(f"About {carbs_g} g of fast carbohydrate would prevent it.")


def test_the_forecast_warns_up_to_an_hour_ahead():
    (alert,) = alerts(wish=forecasting(20, math.nan, *[100] * 10, 50, 10))
    assert (alert.code, alert.numbers) == ("predicted_low", {"glucose_mg_dl": 180, "carbs_g": 10})
    assert codes(alerts(wish=forecasting(69, start_s=NOW_S + 1))) == ["predicted_low"]
    assert alerts(wish=forecasting(*[100] * 12, 50, start_s=NOW_S + 1)) == []


def test_a_forecast_without_a_sensor_warns_of_nothing():
    assert codes(alerts([], forecasting(50, 50))) == ["stale_sensor", "fallback"]


@pytest.mark.parametrize(
    ("readings", "code", "minutes"),
    [
        (series(114, 100, 94, 84), "predicted_low", 15),  # 30 mg/dL to go, at 2 a minute
        (series(80, 77.5, 75), "predicted_low", 42),
        (series(80, 100, 90, 80), "predicted_low", None),  # level over 15 minutes
        ([(0, 80)], "predicted_low", None),
        (series(80, 77.5, 75, end=-21), "predicted_low", 0),
        (series(80, 70, 60), "low", None),
        (series(80, 70, 60, end=-21), "low", None),
    ],
)
def test_a_predicted_low_says_how_soon_it_reaches_54(readings, code, minutes):
    first = alerts(readings, forecasting(60, 60))[0]
    assert (first.code, first.numbers.get("very_low_in_min")) == (code, minutes)


def test_a_low_stays_open_when_the_sensor_stops():
    assert codes(alerts(series(60, 63, 66, end=-30))) == ["low", "stale_sensor"]
    assert codes(alerts(series(60, 63, 66, end=-25 * 60))) == ["low", "stale_sensor"]
    silent, _ = alerts(series(60, 63, 66, end=-45))
    assert silent.message.startswith("The sensor went silent 45 minutes ago, with glucose at 66 mg/dL. Check")
    assert codes(alerts(series(100, 90, 80, end=-45))) == ["predicted_low", "stale_sensor"]
    assert codes(alerts(series(100, 90, 80, end=-200))) == ["stale_sensor"]


def test_two_hours_over_250_is_a_lasting_high():
    (alert,) = alerts(HIGH)
    assert (alert.code, alert.numbers) == ("lasting_high", {"glucose_mg_dl": 328})
    for first, expected in ((-119.5, 1), (-119.5 + SECOND, 0), (-220, 1), (-220 - SECOND, 0)):
        assert len(alerts([(first, 250.5), *HIGH[1:]])) == expected
    assert alerts([*HIGH, (-62, 250)]) == []


def test_a_high_that_much_insulin_does_not_move_suggests_a_blockage():
    blockage, _ = alerts(HIGH, boluses=[(-240, 3)], deliveries=[(-120, 4, 90)], meals=[(-60, 20)])
    assert (blockage.code, blockage.numbers) == ("suspected_blockage", {"extra_insulin_u": approx(4)})
    assert codes(alerts(HIGH, boluses=[(-60, 1.25)])) == ["suspected_blockage", "lasting_high"]


@pytest.mark.parametrize(
    "records",
    [
        {"boluses": [(-60, 1.24)]},
        {"boluses": [(-60 + SECOND, 9), (-240 - SECOND, 9)]},
        {"boluses": [(-120, 9)], "meals": [(-120, 90)]},
    ],
)
def test_a_high_with_little_spare_insulin_suggests_none(records):
    assert codes(alerts(HIGH, **records)) == ["lasting_high"]


@pytest.mark.parametrize(("newest", "blocked"), [(296, False), (296.5, True)])
def test_a_high_that_is_coming_down_suggests_none(newest, blocked):
    readings = [(-150, 400), *HIGH[:-1], (0, newest)]
    assert ("suspected_blockage" in codes(alerts(readings, boluses=[(-120, 9)]))) == blocked


def test_a_stale_or_stuck_sensor_is_an_alert():
    assert codes(alerts([])) == codes(alerts(minute=13)) == ["stale_sensor"]
    assert codes(alerts(series(*[150] * 10), wish=3)) == ["stuck_sensor", "fallback"]


def test_a_slow_sensor_is_stale_only_once_its_reading_is_overdue():
    def quiet_for(minutes, wish=3, values=(170, 175, 180), every=15):
        return codes(alerts(series(*values, every=every, end=-minutes), wish))

    assert quiet_for(20) == []
    assert quiet_for(14, FAILED) == ["fallback"]
    overdue = ["stale_sensor", "fallback"]
    assert quiet_for(20 + SECOND) == quiet_for(14, values=(175, 180)) == quiet_for(14, every=12) == overdue
    assert codes(alerts([(-34, 170), (-29, 175), (-14, 180)])) == ["stale_sensor"]
    assert alerts([(-49, 165), (-44, 170), (-29, 175), (-14, 180)]) == []


def test_twenty_minutes_of_unconfirmed_commands_is_a_silent_pump():
    commands = [(minute, 1, 30) for minute in range(-30, 1, 5)]
    (alert,) = alerts(commands=commands, deliveries=[(-25, 1, 30), (6, 1, 30)])
    assert (alert.code, alert.numbers) == ("silent_pump", {"silent_min": 20})
    assert codes(alerts(commands=commands)) == ["silent_pump"]
    assert alerts(commands=[(-20 + SECOND, 1, 30)]) == []
    assert alerts(commands=commands, deliveries=[(4, 1, 30)]) == []
    assert alerts(commands=commands, settings={"advisory": True}) == []


def test_a_fallback_is_an_alert_until_its_command_expires():
    (alert,) = alerts(wish=FAILED)
    assert alert.code == "fallback"
    assert "The controller failed." in alert.message
    assert codes(alerts(wish=FAILED, minute=30 - SECOND)) == ["stale_sensor", "fallback"]
    assert codes(alerts(wish=FAILED, minute=30)) == ["stale_sensor"]


def test_a_suspension_is_no_alert_and_hides_no_broken_controller():
    assert alerts(wish=3, overrides=[("suspend", 0, 60)]) == []
    assert codes(alerts(wish=FAILED, overrides=[("suspend", 0, 60)])) == ["fallback"]


def test_advice_speaks_of_no_dose_that_it_gives():
    advisory = {"advisory": True}
    (alert,) = alerts(wish=FAILED, settings=advisory)
    assert alert.code == "fallback"
    assert alert.message == "No advice on basal can be worked out. The controller failed."
    assert "U/h" in alerts(wish=FAILED)[0].message
