"""Suspensions, limits and advisory use. Schedule 1 U/h, maximum 4, and a controller that wants more."""

import pytest

from tests.at_the_pump.bench import wander


def steady(rounds, level=200):
    return [wander(step, level) for step in range(rounds)]


def target(bench, ahead_min, minutes):
    fields = {"created_at": bench.stamp(ahead_min), "duration": minutes, "targetTop": 90, "targetBottom": 90}
    bench.send("POST", "/api/v1/treatments", {"eventType": "Temporary Target", **fields})


@pytest.mark.parametrize(
    "meddle",
    [
        lambda bench: bench.send("POST", "/override", {"kind": "exercise", "duration_min": 200}),
        lambda bench: bench.send("POST", "/override", {"kind": "suspend", "duration_min": 5}),
        lambda bench: target(bench, 0, 30),
        lambda bench: target(bench, 4, 0),
    ],
)
def test_only_its_own_end_ends_a_suspension(bench, meddle):
    target(bench, 4, 30)  # sent before the suspension, and stamped after its start
    bench.send("POST", "/override", {"kind": "suspend", "duration_min": 90})
    bench.live(210, every_min=3)
    meddle(bench)
    assert bench.live(*steady(18)) == [0] * 17 + [4]


def test_a_resume_ends_the_suspension_and_leaves_the_exercise_under_it(bench):
    for kind in ("suspend", "exercise"):
        assert bench.send("POST", "/override", {"kind": kind, "duration_min": 90})["kind"] == "suspend"
    bench.send("DELETE", "/override")
    assert bench.round() == 4 and bench.send("GET", "/override")["kind"] == "exercise"
    bench.send("DELETE", "/override")
    assert bench.send("GET", "/override") is None


def test_a_clock_that_goes_back_neither_ends_a_suspension_nor_brings_back_a_resume(bench):
    bench.send("DELETE", "/override")
    bench.service_ahead_s -= 120
    bench.send("POST", "/override", {"kind": "suspend", "duration_min": 90})
    bench.service_ahead_s -= 120
    assert [bench.round(), *bench.live(210, 212, 214)] == [0] * 4
    bench.service_ahead_s -= 1200
    bench.send("DELETE", "/override")
    assert bench.round() == 1


def test_a_suspension_without_a_sensor_leaves_no_gap_between_commands(bench_with):
    bench = bench_with()
    bench.send("POST", "/override", {"kind": "suspend", "duration_min": 120})
    bench.round()
    bench.live(*[None] * 16, every_min=7)
    assert bench.pump.basal_given_u() == 0


@pytest.mark.parametrize(("max_iob_u", "first"), [(0, 1), (0.5, 2), (1.5, 4)])
def test_the_insulin_limit_bounds_what_a_command_adds(bench_with, max_iob_u, first):
    bench = bench_with(max_iob_u=max_iob_u)
    assert bench.live(240, 243, 238)[-1] == first
    for glucose in steady(12, 240):
        bench.live(glucose)
        assert bench.pumped_on_board_u() <= max_iob_u + 1e-9
    bench.unplug()
    bench.true_s += 1800
    assert bench.pumped_on_board_u() <= max_iob_u + 1e-9


def test_after_a_low_there_is_no_raise_and_then_a_gentle_one(bench_with):
    bench = bench_with()
    bench.live(110, 95, 78, 59)
    bench.send("POST", "/meal", {"time": bench.stamp(), "carbs_g": 15})
    rates = bench.live(71, 84, *steady(23, 100))
    assert max(rates[:8]) == 1 and set(rates[8:23]) == {1.5} and rates[-1] == 4


@pytest.mark.parametrize("restarts", [False, True])
def test_advisory_use_takes_our_raise_off_the_pump(bench, restarts):
    bench.send("PUT", "/therapy", bench.therapy | {"advisory": True})
    if restarts:
        bench.restart_adapter()
    assert bench.round() == 1
    logged = bench.state().log_next
    assert bench.live(*steady(3)) == [1] * 3
    assert (bench.state().running, bench.state().log_next) == ("schedule", logged)


def test_our_raise_comes_off_a_pump_whose_driver_is_ahead_of_the_relay(bench):
    bench.send("PUT", "/therapy", bench.therapy | {"advisory": True})
    bench.adapter_ahead_s = 12.0
    assert (bench.rate(), bench.round(), bench.state().command) == (4, 1, None)


def test_advice_was_never_insulin_and_dosing_starts_only_when_asked(bench_with):
    bench = bench_with(advisory=True)
    bench.unplug()
    bench.live(*steady(36))
    settings = {name: value for name, value in bench.therapy.items() if name != "advisory"}
    assert bench.send("PUT", "/therapy", settings | {"target_mg_dl": 120})["advisory"] is True
    bench.send("PUT", "/therapy", settings | {"advisory": False})
    status = bench.status()
    assert (status["insulin_on_board_u"], status["alerts"]) == (0, [])
    bench.plug_in()
    assert bench.round() == 4


def test_a_flood_of_uploaded_targets_hides_no_suspension(bench):
    bench.send("POST", "/override", {"kind": "suspend", "duration_min": 90})
    target = {"eventType": "Temporary Target", "duration": 30, "targetTop": 150, "targetBottom": 150}
    bench.send(
        "POST", "/api/v1/treatments", [target | {"created_at": bench.stamp(n / 600)} for n in range(1, 600)]
    )
    assert bench.live(210) == [0]
