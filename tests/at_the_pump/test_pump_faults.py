"""Pumps that stop, are swapped or keep a bad log. The schedule is 1 U/h and the maximum 4."""

import pytest

from controller_core.therapy import Schedule
from device_adapters.serial_pump.emulator import PumpSettings
from tests.at_the_pump.bench import WatchedPump, wander


def steady(rounds, level=200):
    return [wander(step, level) for step in range(rounds)]


@pytest.mark.parametrize(
    ("halt", "code"),
    [
        (WatchedPump.stop, "pump_stopped"),
        (WatchedPump.block, "pump_blocked"),
        (lambda pump: pump.resume(0.01), "pump_empty"),
    ],
)
def test_a_pump_that_gives_nothing_has_an_alert_and_nothing_on_board(bench, halt, code):
    halt(bench.pump)
    for glucose in range(210, 282, 2):
        assert bench.live(glucose) == [0] and bench.alerts()[0] == code
    status = bench.status()
    assert status["insulin_on_board_u"] == pytest.approx(bench.pumped_on_board_u(), abs=0.02)
    assert status["insulin_on_board_u"] < -1.5 and status["command"]["mode"] == "fallback"
    assert "no insulin is going in" in status["alerts"][0]["message"]


def test_missed_insulin_is_never_made_up_at_the_maximum(bench):
    bench.pump.block()
    bench.live(*steady(12))
    bench.pump.resume()
    rates = bench.live(*steady(25))
    assert set(rates[:23]) == {2} and rates[-1] == 4 and bench.alerts() == []


def test_a_high_that_insulin_does_not_move_gets_less_than_the_maximum(bench):
    rates = bench.live(230, *steady(30, 262))
    assert (rates[10], rates[-1]) == (4, 2) and "suspected_blockage" in bench.alerts()


def test_another_pump_gets_no_raise_until_it_is_accepted(bench):
    bench.swap_pump(0.3)
    assert bench.live(*steady(6)) == [0.3] * 6 and bench.failure.status == 409
    assert "unknown_pump" in bench.alerts() and not bench.status()["pump"]["known"]
    assert bench.live(120, 60)[-1] == 0
    bench.send("DELETE", "/pump")
    assert bench.live(*steady(26))[-1] == 4
    assert bench.alerts() == ["schedule_mismatch"] and bench.status()["pump"]["serial"] == bench.pump.id


def test_another_persons_pump_leaves_only_its_boluses_in_the_history(bench):
    own, before = bench.pump, len(bench.send("GET", "/history")["deliveries"])
    bench.swap_pump()
    bench.pump.bolus(2)
    bench.pump.stop()
    bench.live(212)
    history = bench.send("GET", "/history")
    assert ([bolus["units"] for bolus in history["boluses"]], len(history["deliveries"])) == ([2], before)
    bench.unplug()
    bench.pump = own
    bench.plug_in()
    assert bench.live(*steady(4)) == [1, 1, 1, 4]


def test_a_pump_that_is_swapped_inside_a_round_gets_no_raise(bench):
    basal = bench.client.basal

    def swap_and_fetch():
        bench.swap_pump(0.3)
        return basal()

    bench.client.basal = swap_and_fetch
    assert bench.live(212) == [0.3]


def test_without_a_sensor_the_pump_runs_no_more_than_its_own_schedule(bench_with):
    bench = bench_with(basal_u_per_h=3.0)
    assert bench.live(None, None, None) == [1, 1, 1]
    assert bench.send("GET", "/basal")["rate_u_per_h"] == 1 and "schedule_mismatch" in bench.alerts()
    assert bench.status()["insulin_on_board_u"] < 0


def test_a_pump_with_a_higher_schedule_puts_insulin_on_board(bench_with):
    bench = bench_with(pump_u_per_h=3.0, advisory=True)
    bench.round()
    bench.live(*steady(12))
    assert bench.status()["insulin_on_board_u"] == pytest.approx(bench.pumped_on_board_u(), abs=0.02)
    assert bench.pumped_on_board_u() > 1.5


def test_a_nearly_empty_pump_is_an_alert_and_is_still_dosed(bench):
    bench.pump.resume(9)
    assert bench.live(212) == [4] and bench.alerts() == ["low_reservoir"]


def test_an_unreadable_log_entry_blocks_raises_and_no_cut(bench):
    bench.garbled.add(bench.state().log_next)
    bench.pump.bolus(3)
    assert bench.live(212, 215) == [1, 1] and bench.alerts() == ["pump_log_gap"]
    assert bench.live(130, 55) == [0, 0]
    bench.restart_adapter()
    assert set(bench.live(*steady(30))) == {1}
    bench.garbled.clear()
    assert bench.live(203) == [4] and bench.send("GET", "/history")["boluses"][0]["units"] == 3


def test_a_gap_in_the_log_ends_when_its_insulin_would_have_worn_off(bench):
    bench.garbled.add(bench.state().log_next)
    bench.pump.bolus(3)
    rates = bench.live(*steady(38), every_min=10)
    assert set(rates[:36]) == {1} and rates[-1] == 4


def test_overwritten_entries_are_a_gap(bench_with):
    bench = bench_with()
    bench.swap_pump(log_entries=4)
    assert bench.live(200, 204, 208)[-1] == 4
    for _ in range(5):
        bench.pump.bolus(0.1)
    assert bench.live(212) == [1] and bench.alerts() == ["pump_log_gap"]


@pytest.mark.parametrize("rounds", [1, 3])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_clock_that_was_ahead_loses_no_bolus(bench, rounds, restarts):
    bench.adapter_ahead_s = 3600
    bench.live(*steady(rounds))
    bench.adapter_ahead_s = 0
    bench.pump.bolus(15)
    rates = bench.live(*steady(3))
    if restarts:
        bench.restart_adapter()
    assert set(rates + bench.live(*steady(3))) == {1} and "pump_log_gap" not in bench.alerts()
    assert [bolus["units"] for bolus in bench.send("GET", "/history")["boluses"]] == [15]


def test_a_clock_that_is_off_blocks_no_cut(bench):
    bench.adapter_ahead_s = 3600
    assert bench.live(55) == [0]


def test_a_bolus_that_the_service_refuses_blocks_raises_and_is_an_alert(bench):
    bench.pump.bolus(120)
    assert bench.live(*steady(3)) == [1, 1, 1] and bench.alerts() == ["pump_log_gap"]


def test_an_id_that_is_taken_by_another_bolus_blocks_raises(bench):
    taken = {"time": bench.stamp(), "units": 0.1, "id": f"{bench.pump.id}:{bench.state().log_next}"}
    bench.send("POST", "/bolus", taken)
    bench.pump.bolus(9)
    assert bench.live(212) == [1] and bench.alerts() == ["pump_log_gap"]


def test_a_raise_ends_and_a_cut_stays_when_the_service_is_out_of_reach(bench):
    bench.client.reachable = False
    assert bench.live(212) == [1]
    bench.client.reachable = True
    assert bench.live(55) == [0]
    bench.client.reachable = False
    assert bench.live(None, None) == [0, 0]


def test_commands_that_never_reached_the_pump_stop_counting_once_its_log_is_in(bench):
    bench.unplug()
    bench.live(*steady(24))
    assert "silent_pump" in bench.alerts() and bench.status()["insulin_on_board_u"] > 4
    bench.plug_in()
    bench.round()
    assert bench.status()["insulin_on_board_u"] == pytest.approx(bench.pumped_on_board_u(), abs=0.02)
    assert bench.pumped_on_board_u() < 1.1 and bench.alerts() == []


def test_a_schedule_that_steps_a_few_minutes_late_is_no_mismatch(bench_with):
    bench = bench_with(basal_u_per_h=[{"start": "00:00", "value": 1.0}, {"start": "08:10", "value": 1.5}])
    bench.unplug()
    bench.pump = WatchedPump(PumpSettings(Schedule((0, 17 * 60), (1.0, 1.5))), bench)
    bench.plug_in()
    for glucose in steady(5):
        bench.live(glucose)
        assert bench.alerts() == []


def test_a_zero_that_runs_for_hours_stays_a_shortfall(bench_with):
    bench, opened = bench_with(), []
    bench.send("POST", "/delivery", {"time": bench.stamp(), "rate_u_per_h": 0, "duration_min": 360})
    for glucose in steady(40):
        bench.true_s += 300
        rate = bench.read(glucose)["rate_u_per_h"]
        opened.append(rate == 1 and "under_delivery" in bench.alerts())
    assert all(opened[7:])


@pytest.mark.parametrize(("share", "lasts_min"), [(0, 30), (0, 5), (0.5, 30)])
def test_deliveries_that_keep_falling_short_open_an_alert(bench_with, share, lasts_min):
    """From an adapter that speaks HTTP and sends no status."""
    bench, opened = bench_with(), []
    for glucose in steady(14):
        bench.true_s += 300
        rate = share * bench.read(glucose)["rate_u_per_h"]
        bench.send(
            "POST", "/delivery", {"time": bench.stamp(), "rate_u_per_h": rate, "duration_min": lasts_min}
        )
        opened.append("under_delivery" in bench.alerts())
    assert not any(opened[:4]) and all(opened[7:])
    assert bench.send("GET", "/basal")["rate_u_per_h"] == (4 if share else 1)
