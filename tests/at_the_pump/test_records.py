"""Records that take time, and changes of need. The schedule is 1 U/h and the maximum 4."""

import math

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from tests.at_the_pump.bench import Bench, wander


def steady(rounds, level):
    return [wander(step, level) for step in range(rounds)]


def seen(bench):
    status, forecast = bench.status(), bench.send("GET", "/forecast")
    return [status["insulin_on_board_u"], status["carbs_on_board_g"], bench.rate(), *forecast["mean_mg_dl"]]


@settings(max_examples=4, suppress_health_check=list(HealthCheck))
@given(
    units=st.floats(0.5, 8),
    carbs_g=st.floats(10, 90),
    minutes=st.integers(6, 400),
    ahead_min=st.sampled_from([0, 70]),
)
@example(units=6, carbs_g=60, minutes=240, ahead_min=0)
def test_a_record_that_takes_time_is_the_same_as_its_pieces(server, units, carbs_g, minutes, ahead_min):
    shares = [(start, min(minutes - start, 5) / minutes) for start in range(0, minutes, 5)]
    with Bench(server, controller="adaptive") as whole, Bench(server, controller="adaptive") as pieces:
        whole.send("POST", "/bolus", {"time": whole.stamp(), "units": units, "duration_min": minutes})
        whole.send(
            "POST", "/meal", {"time": whole.stamp(ahead_min), "carbs_g": carbs_g, "duration_min": minutes}
        )
        meals = [
            {"time": pieces.stamp(ahead_min + start), "carbs_g": carbs_g * share} for start, share in shares
        ]
        pieces.send("POST", "/meal", meals)
        boluses = {start: {"time": pieces.stamp(start), "units": units * share} for start, share in shares}
        every = math.ceil(minutes / 9)
        for step, minute in enumerate(range(every, minutes + 2 * every, every)):
            for bench in (whole, pieces):
                bench.true_s += 60 * every
            pieces.send("POST", "/bolus", [boluses.pop(start) for start in list(boluses) if start <= minute])
            for bench in (whole, pieces):
                bench.send(
                    "POST",
                    "/cgm-reading",
                    [{"time": bench.stamp(-back), "glucose": 170 + step} for back in (9, 4, 0)],
                )
                bench.round()
            assert seen(whole) == pytest.approx(seen(pieces), abs=1e-6)


def test_insulin_on_board_follows_an_extended_bolus_between_writes(bench_with):
    bench = bench_with()
    bench.send("POST", "/bolus", {"time": bench.stamp(), "units": 6, "duration_min": 240})
    bench.true_s += 240 * 60
    assert bench.status()["insulin_on_board_u"] == pytest.approx(2.91, abs=0.01)


@pytest.mark.parametrize("way", ["stop", "send again"])
def test_an_extended_bolus_can_be_cut_short_and_a_resend_does_not_undo_that(bench_with, way):
    bench, given_so_far = bench_with(), bench_with()
    whole = {"time": bench.stamp(), "units": 6, "duration_min": 240, "id": "a/b"}
    short = whole | {"units": 1.55, "duration_min": 62}
    bench.send("POST", "/bolus", whole)
    given_so_far.send("POST", "/bolus", short)
    bench.true_s += 62 * 60
    bench.send("POST", *(("/bolus/a/b/stop",) if way == "stop" else ("/bolus", short)))
    bench.send("POST", "/bolus", whole)
    bench.true_s = given_so_far.true_s = bench.true_s + 3600
    assert bench.status()["insulin_on_board_u"] == pytest.approx(given_so_far.status()["insulin_on_board_u"])
    assert bench.send("POST", "/bolus/a/b/stop")["units"] == pytest.approx(1.55)
    for other in ({"units": 1, "duration_min": 62}, {"units": 2, "duration_min": 30}, {"duration_min": 300}):
        assert bench.request("POST", "/bolus", whole | other).status_code == 409
    assert bench.request("POST", "/bolus/none/stop").status_code == 404


def test_food_that_treats_a_low_draws_no_insulin(bench_with):
    rates = {}
    for name, more in (("treats a low", {"treats_low": True}), ("meal", {})):
        bench = bench_with(controller="adaptive")
        bench.live(*steady(8, 88))
        bench.send("POST", "/meal", {"time": bench.stamp(), "carbs_g": 30, **more})
        assert bench.status()["carbs_on_board_g"] == 30
        rates[name] = bench.live(*range(90, 182, 4))
    assert max(rates["treats a low"]) <= 1 < max(rates["meal"])


def test_a_lower_need_gives_less_insulin_even_without_a_sensor(bench_with):
    usual, halved = (bench_with(controller="adaptive") for _ in range(2))
    halved.send("POST", "/override", {"kind": "insulin", "insulin_percent": 50, "duration_min": 600})
    assert sum(halved.live(*steady(12, 150))) < 0.65 * sum(usual.live(*steady(12, 150)))
    assert halved.live(*[None] * 9)[-1] == 0.5


def test_a_higher_need_lifts_no_limit_and_no_fallback(bench_with):
    bench = bench_with(controller="adaptive", max_basal_u_per_h=2.5, max_iob_u=1.5)
    bench.send("POST", "/override", {"kind": "insulin", "insulin_percent": 200, "duration_min": 14 * 1440})
    assert max(bench.live(*steady(18, 240))) == 2.5 and bench.pumped_on_board_u() <= 1.5
    assert bench.live(*[None] * 3)[-1] == 1
    bench.true_s += 13.9 * 86400
    assert bench.send("GET", "/override")["insulin_percent"] == 200


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"kind": "insulin"}, "insulin_percent"),
        ({"kind": "insulin", "insulin_percent": 9}, "insulin_percent"),
        ({"kind": "insulin", "insulin_percent": 201}, "insulin_percent"),
        ({"kind": "exercise", "insulin_percent": 50}, "insulin_percent"),
        ({"kind": "suspend", "duration_min": 1441}, "duration_min"),
        ({"kind": "exercise", "duration_min": 14 * 1440 + 1}, "duration_min"),
    ],
)
def test_a_bad_override_names_its_field(bench_with, body, field):
    refused = bench_with().request("POST", "/override", {"duration_min": 60, **body})
    assert (refused.status_code, refused.json()["field"]) == (422, field)
