"""What follows from the pump's reports."""

import pytest

from controller_core.records import PastTherapy
from controller_core.safety.alerts import open_alerts
from tests.support.situations import (
    SECOND,
    alerts,
    at,
    codes,
    command,
    decision,
    history,
    outcome,
    report,
    schedule,
    series,
    therapy,
    verdict,
)

STALE = series(170, 175, 180, end=-13)


@pytest.mark.parametrize("state", ["stopped", "blocked", "empty"])
def test_a_pump_that_does_not_run_opens_the_loop(state):
    pump = [report(-9), report(-5, state), report(1)]
    assert outcome(pump=pump) == (1, 30, "fallback", f"pump_{state}")
    assert outcome(wish=0.5, pump=pump)[:3] == (0.5, 30, "fallback")
    assert codes(alerts(wish=3, pump=pump)) == [f"pump_{state}"]


@pytest.mark.parametrize(
    ("pump", "expected"),
    [
        ([report(-19), report(-18, known=False)], ["unknown_pump"]),
        ([report(-15, known=False), report(-9), report(0)], ["unknown_pump"]),
        ([report(-15 - SECOND, known=False), report(0)], []),
        ([report(-9), report(-5, known=False), report(-2, None)], []),
        ([report(-5, known=False), report(-2, None), report(0)], []),
        ([report(-9, "empty"), report(-5, known=False)], ["unknown_pump"]),
        ([report(-9), report(-5, "stopped", known=False)], ["pump_stopped", "unknown_pump"]),
        ([report(0, log_complete=False)], ["pump_log_gap"]),
        ([report(0, log_complete=True, reservoir_u=10, battery_percent=11, scheduled_u_per_h=1.05)], []),
    ],
)
def test_the_pump_must_be_known_and_its_log_complete(pump, expected):
    assert codes(alerts(pump=pump)) == expected
    assert verdict(pump=pump) == [*expected, "proposed"][0]


def test_supplies_and_another_schedule_are_alerts_that_stop_no_raise():
    pump = [report(0, reservoir_u=9.9, battery_percent=10, scheduled_u_per_h=0.9)]
    assert codes(alerts(pump=pump)) == ["low_reservoir", "low_battery", "schedule_mismatch"]
    assert verdict(pump=pump) == "proposed"


@pytest.mark.parametrize(("own", "rate"), [(0.3, 0.3), (2, 1), (None, 1)])
def test_no_raise_means_the_lower_of_the_two_schedules(own, rate):
    pump = [report(0, scheduled_u_per_h=own)]
    assert (
        command(STALE, pump=pump).rate_u_per_h == command(boluses=[(0, 20)], pump=pump).rate_u_per_h == rate
    )


def test_a_pump_that_has_ceased_to_report_is_silent_even_without_commands():
    assert codes(alerts(pump=[report(-20)])) == ["silent_pump"]
    assert alerts(pump=[report(-20 + SECOND)]) == alerts(pump=[report(-60)], deliveries=[(-5, 1, 30)]) == []


def test_insulin_on_board_follows_the_reports():
    def on_board_u(**records):
        return decision(**records).insulin_on_board_u

    def like(*deliveries):
        return pytest.approx(on_board_u(deliveries=deliveries))

    raises = [(minute, 4, 30) for minute in range(-60, 1, 5)]
    assert on_board_u(commands=raises, pump=[report(-60), report(0, log_complete=True)]) == 0
    assert on_board_u(commands=raises, pump=[report(-10, log_complete=True)]) == like((-10, 4, 10))
    assert on_board_u(pump=[report(-60, "stopped"), report(-50)]) == like((-60, 0, 10))
    assert on_board_u(pump=[report(-60, "stopped")]) == like((-60, 0, 30))
    assert on_board_u(pump=[report(-60, "stopped")], deliveries=[(-55, 0, 0)]) == like((-60, 0, 5))
    assert on_board_u(pump=[report(-60, "stopped", known=False)]) == 0
    assert on_board_u(pump=[report(-60, scheduled_u_per_h=3), report(-20)]) == like((-60, 3, 40))
    was_advice = [PastTherapy(at(-10), therapy(advisory=True))]
    assert on_board_u(commands=raises, past=was_advice) == like((-10, 4, 10))
    was_live = {"past": [PastTherapy(at(-55), therapy())], "settings": {"advisory": True}}
    assert on_board_u(commands=raises, **was_live) == like((-60, 4, 30))


@pytest.mark.parametrize(("minute", "mismatch"), [(-10.1, True), (-9.9, False), (9.9, False), (10.1, True)])
def test_a_pump_whose_time_is_a_little_off_has_the_same_schedule(minute, mismatch):
    settings = {"basal_u_per_h": schedule(h0000=1, h1130=2)}
    changing = history(pump=[report(minute - 30, scheduled_u_per_h=2 if minute < 0 else 1)])
    found = codes(open_alerts(changing, therapy(**settings), at(minute - 30), None))
    assert ("schedule_mismatch" in found) == mismatch


def test_the_newest_word_of_each_pump_counts():
    swapped = [report(-9, reservoir_u=5), report(-6, "empty", known=False), report(-3, known=False)]
    assert codes(alerts(pump=swapped)) == ["unknown_pump"]
    back = [report(-9, known=False), report(-3, "stopped", reservoir_u=5)]
    assert codes(alerts(pump=back)) == ["pump_stopped", "unknown_pump", "low_reservoir"]
    assert codes(alerts(pump=[report(0, "empty", reservoir_u=0)])) == ["pump_empty"]
    both = [report(-9, scheduled_u_per_h=0.6), report(-3, known=False, scheduled_u_per_h=0.4)]
    assert command(pump=both).rate_u_per_h == 0.4


def test_another_pumps_stop_is_not_made_up_for():
    assert verdict(pump=[report(-60, "stopped", known=False), report(-5)]) == "proposed"


def test_a_pump_that_agreed_with_the_schedule_follows_it_upward():
    rising = {"basal_u_per_h": schedule(h0000=1, h1159=2)}
    assert command(STALE, pump=[report(-3, scheduled_u_per_h=1)], settings=rising).rate_u_per_h == 2


def test_an_earlier_cut_outlives_only_a_fault_that_blinds_the_controller():
    cut = {"commands": [(-5, 0.2, 30)]}
    assert command(STALE, **cut).rate_u_per_h == 0.2
    assert command(pump=[report(0, log_complete=False)], **cut).rate_u_per_h == 1


def test_each_warning_carries_its_numbers():
    pump = [report(0, reservoir_u=9, battery_percent=8, scheduled_u_per_h=1.051)]
    assert [alert.numbers for alert in alerts(pump=pump)] == [
        {"reservoir_u": 9},
        {"battery_percent": 8},
        {"pump_u_per_h": 1.051, "scheduled_u_per_h": 1},
    ]


def test_another_pump_that_reports_at_the_same_instant_hides_no_alert():
    pump = [report(-3, "blocked", reservoir_u=5), report(-3, known=False)]
    assert codes(alerts(pump=pump)) == ["pump_blocked", "unknown_pump", "low_reservoir"]


def test_a_stop_that_ended_at_this_instant_is_a_recent_stop():
    assert outcome(pump=[report(0, "stopped"), report(0)]) == (2, 30, "closed_loop", "recent_stop")


@pytest.mark.parametrize("advisory", [False, True])
def test_the_alert_about_another_pump_speaks_of_its_rate_only_when_dosing(advisory):
    stopped, other = alerts(pump=[report(0, "stopped", known=False)], settings={"advisory": advisory})
    assert (stopped.code, other.code) == ("pump_stopped", "unknown_pump")
    assert ("no more than its own schedule" in other.message) != advisory
