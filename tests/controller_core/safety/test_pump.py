"""What follows from the pump's reports and deliveries, and the ceilings on a raise."""

from dataclasses import replace

import pytest

from controller_core.decision import Proposal, SolveStatus
from controller_core.records import Meals, Override, PastTherapy
from controller_core.safety.gate import gate
from tests.support.situations import (
    NOW_S,
    RISING,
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


def every_five(minutes, rate, end=0):
    return [(minute, rate, 30) for minute in range(end - minutes, end + 1, 5)]


@pytest.mark.parametrize(
    ("asked", "given", "minutes", "alert", "expected"),
    [
        (1, 0, 25, True, (1, "under_delivery")),
        (1, 0, 20, False, (3, "proposed")),
        (1, 0.74, 60, True, (1, "under_delivery")),
        (1, 0.75, 60, False, (3, "proposed")),
        (4, 2, 60, True, (3, "proposed")),
        (0.025, 0, 60, False, (3, "proposed")),
    ],
)
def test_deliveries_that_keep_falling_short(asked, given, minutes, alert, expected):
    records = {"commands": every_five(minutes, asked), "deliveries": every_five(minutes, given)}
    assert (codes(alerts(**records)) == ["under_delivery"], outcome(**records)[::3]) == (alert, expected)


def test_what_was_not_asked_of_the_pump_is_no_shortfall():
    records = {"commands": every_five(60, 1), "deliveries": every_five(60, 0)}
    assert alerts(**records, settings={"advisory": True}) == []
    assert alerts(**records, past=[PastTherapy(at(-10), therapy(advisory=True))]) == []
    assert alerts(**records, overrides=[("exercise", -99, -70), ("suspend", -60, -10)]) == []
    assert alerts(commands=every_five(10, 1), deliveries=every_five(120, 0)) == []


def test_an_adapter_that_is_a_round_behind_is_no_shortfall():
    commands = [(minute, 4 * (minute % 2), 30) for minute in range(-60, 1, 5)]
    assert (
        alerts(commands=commands, deliveries=[(minute + 5, *rest) for minute, *rest in commands[:-1]]) == []
    )


def test_missed_insulin_is_made_up_gently_for_two_hours():
    assert outcome(pump=[report(-119, "blocked"), report(-5)]) == (2, 30, "closed_loop", "recent_stop")
    assert verdict(pump=[report(-120, "blocked"), report(-5)]) == "proposed"
    deliveries = every_five(40, 0, end=-20) + every_five(15, 1)
    assert outcome(commands=every_five(60, 1), deliveries=deliveries)[::3] == (2, "recent_stop")
    high = series(*range(280, 330, 2))
    assert outcome(high, boluses=[(-90, 2)])[::3] == (2, "suspected_blockage")
    assert outcome(high, boluses=[(-90, 2)], settings={"max_basal_u_per_h": 2})[0] == 1.5


@pytest.mark.parametrize(("minute", "rate"), [(-44.9, 1), (-45, 1.5), (-119.9, 1.5), (-120, 3)])
def test_a_raise_comes_back_in_two_steps_after_a_low(minute, rate):
    assert command([(minute, 69), *RISING]).rate_u_per_h == rate


def test_the_insulin_limit_counts_what_the_command_would_add():
    limit = {"max_iob_u": 5}
    assert outcome(boluses=[(0, 4.5)], settings=limit) == (2, 30, "closed_loop", "max_iob")
    assert codes(command(boluses=[(0, 4.5)], settings=limit).reasons)[1] == "limited_raise"
    dropping = limit | {"basal_u_per_h": schedule(h0000=1, h1220=0.5)}
    assert command(boluses=[(0, 4.5)], settings=dropping).rate_u_per_h == 1.5
    assert command(deliveries=[(-120, 0, 120)], settings={"max_iob_u": 0}).rate_u_per_h == 1


def test_insulin_on_board_follows_the_reports():
    def on_board_u(**records):
        return decision(**records).insulin_on_board_u

    def like(*deliveries):
        return pytest.approx(on_board_u(deliveries=deliveries))

    raises = every_five(60, 4)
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


@pytest.mark.parametrize(("minute", "rate"), [(5, 1), (-120, 1), (-120 - SECOND, 3), (5 + SECOND, 3)])
def test_no_raise_while_food_that_treats_a_low_is_absorbed(minute, rate):
    records = replace(history(), low_treatments=Meals.from_rows([(at(minute), 15)]))
    assert gate(Proposal(SolveStatus.SOLVED, 3), records, therapy(), NOW_S, 0).rate_u_per_h == rate


@pytest.mark.parametrize(("percent", "rate"), [(50, 0.5), (150, 1)])
def test_a_fallback_follows_a_lower_need_and_not_a_higher(percent, rate):
    records = replace(history(STALE), overrides=(Override("insulin", at(-9), at(90), None, percent),))
    assert gate(Proposal(SolveStatus.NO_DATA), records, therapy(), NOW_S, 0).rate_u_per_h == rate
