"""Readings that deserve doubt. The schedule is 1 U/h and the maximum 4."""

import pytest

from tests.at_the_pump.bench import wander


def entry(bench, ahead_min=0, **fields):
    return bench.send("POST", "/api/v1/entries", {"dateString": bench.stamp(ahead_min), **fields})


STICKS = {
    "own route": lambda b, mg_dl: b.send("POST", "/meter-reading", {"time": b.stamp(), "glucose": mg_dl}),
    "mbg": lambda b, mg_dl: entry(b, type="mbg", mbg=mg_dl),
    "BG Check": lambda b, mg_dl: b.send(
        "POST",
        "/api/v1/treatments",
        {"eventType": "BG Check", "created_at": b.stamp(), "glucose": mg_dl / 18.016, "units": "mmol"},
    ),
}


@pytest.mark.parametrize("way", STICKS)
def test_a_low_finger_stick_outranks_a_high_sensor_until_it_is_old(bench, way):
    STICKS[way](bench, 52)
    assert bench.round() == 0 and bench.alerts() == ["low", "meter_disagrees"]
    rates = bench.live(*(wander(step, 210) for step in range(25)))
    assert rates == [0] * 5 + [1] * 7 + [1.5] * 11 + [4] * 2 and bench.alerts() == []


def test_a_finger_stick_stops_a_raise_until_the_sensor_agrees(bench):
    STICKS["own route"](bench, 150)
    assert (bench.round(), bench.alerts()) == (1, ["meter_disagrees"])
    assert bench.live(203, 198, 194) == [1, 1, 4] and bench.alerts() == []


def test_a_real_fall_after_a_finger_stick_is_not_taken_for_a_calibration(bench):
    bench.live(190, 180, 170, 160, 150, 145, 140)
    STICKS["own route"](bench, 80)
    assert bench.live(133, 125, 117, 109) == [0] * 4 and bench.alerts() == ["low"]


def test_a_high_finger_stick_ends_no_low(bench):
    bench.live(55)
    STICKS["own route"](bench, 250)
    assert (bench.round(), bench.alerts()) == (0, ["low"])


@pytest.mark.parametrize("apart_s", [30, 0])
def test_the_lower_of_two_sensors_decides(bench_with, apart_s):
    bench = bench_with()
    for minute in range(20):
        for device, glucose, wait_s in (("old", 62, apart_s), ("new", 98, 60 - apart_s)):
            entry(bench, sgv=glucose + minute % 2, device=device)
            assert bench.round() == 0 and bench.alerts()[0] == "low" and bench.status()["glucose_mg_dl"] < 70
            bench.true_s += wait_s


def test_no_trend_is_taken_across_two_sensors(bench_with):
    """The step from an old sensor up to a new one draws no more than the new one's level does."""
    swapped, level, unnamed = (bench_with(controller="adaptive") for _ in range(3))
    before, after = [wander(step, 110) for step in range(24)], [wander(step, 145) for step in range(24, 29)]
    swapped.live(*before, source="old")
    level.live(*(glucose + after[0] - before[-1] for glucose in before))
    unnamed.live(*before)
    wishes = []
    for bench, source in ((swapped, "new"), (level, None), (unnamed, None)):
        bench.live(*after, source=source)
        wishes.append(max(bench.send("GET", "/forecast")["mean_mg_dl"]))
    assert wishes[0] <= wishes[1] + 5 and wishes[0] < wishes[2]


def test_noisy_readings_draw_no_raise(bench_with):
    bench, rates = bench_with(), []
    for glucose in range(95, 306, 30):
        bench.true_s += 300
        entry(bench, sgv=glucose, noise=4)
        rates.append(bench.round())
    assert set(rates) == {1} and bench.live(300, 296, 290, 287) == [1, 1, 1, 4]


def test_doubt_counts_even_on_a_copy_of_a_known_reading(bench):
    entry(bench, sgv=208, noise=4)
    assert bench.round() == 1 and len(bench.send("GET", "/history")["readings"]) == 3


@pytest.mark.parametrize("later_min", [0, 1, 3.7])
def test_a_reading_stamped_ahead_hides_no_low(bench, later_min):
    bench.read(255, ahead_min=4)
    bench.true_s += 60 * later_min
    bench.read(50)
    assert bench.round() == 0


def test_a_low_that_arrives_late_ends_a_raise(bench):
    bench.read(55, ahead_min=-22)
    assert bench.round() == 1


@pytest.mark.parametrize(("level", "alerts"), [(105, []), (290, ["stuck_sensor", "fallback"])])
def test_a_flat_hour_draws_no_raise_and_is_an_alert_only_when_high(bench_with, level, alerts):
    bench = bench_with()
    assert bench.live(*(level + step % 3 - 1 for step in range(13)))[-1] == 1 and bench.alerts() == alerts


def test_doubt_never_takes_away_the_controllers_cut(bench_with):
    bench = bench_with(controller="adaptive")
    bench.live(*(130 + step % 2 for step in range(12)), noisy=True)
    bench.pump.bolus(10)
    assert bench.round() == 0
    bench.swap_pump()
    assert bench.live(131, 130) == [0, 0]


def test_a_15_minute_sensor_that_is_on_time_has_no_alert(bench_with):
    bench = bench_with()
    bench.live(150, 155, 160, every_min=15)
    for minute in range(1, 46):
        bench.live(None if minute % 15 else 160 + minute // 3, every_min=1)
        assert bench.alerts() == []


def test_silence_after_a_low_stays_the_most_urgent_alert(bench):
    bench.live(130, 62)
    for _ in range(8):
        bench.live(None, every_min=28)
        first = bench.send("GET", "/alerts")[0]
        assert first["code"] == "low" and "went silent" in first["message"]
    STICKS["own route"](bench, 120)
    assert "low" not in bench.alerts()


def test_38_gives_zero_and_asks_for_a_meter(bench):
    bench.true_s += 300
    entry(bench, sgv=38)
    (alert,) = bench.send("GET", "/alerts")
    assert bench.round() == 0 and "Check with a meter" in alert["message"] and alert["carbs_g"] == 15


def test_more_records_than_a_decision_can_see_draw_no_raise(bench):
    for batch in range(2):
        crowd = [
            {"time": bench.stamp(-(n + 15_000 * batch) / 3000), "glucose": 200 + n % 9} for n in range(15_000)
        ]
        bench.send("POST", "/cgm-reading", crowd)
    assert bench.live(204) == [1] and "too many records" in bench.send("GET", "/alerts")[0]["message"]
    assert bench.live(55) == [0]


def test_another_meters_stick_for_the_same_instant_does_not_replace_a_low_one(bench):
    for device, mg_dl in (("one", 52), ("other", 200)):
        entry(bench, type="mbg", mbg=mg_dl, device=device)
    assert bench.round() == 0
