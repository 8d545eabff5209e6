"""What follows from the pump's reports and deliveries, and the ceilings on a raise."""

from dataclasses import replace

import pytest

from controller_core.decision import Proposal, SolveStatus
from controller_core.records import Meals, Override, PastTherapy
from controller_core.safety.alerts import open_alerts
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


def test_a_shortfall_is_told_by_its_newest_rates_and_only_while_it_lasts():
    commands = every_five(40, 2, end=-20) + every_five(15, 3)
    (alert,) = alerts(commands=commands, deliveries=every_five(55, 1, end=-5) + every_five(0, 0.5), wish=3)
    assert alert.numbers == {"delivered_u_per_h": 0.5, "commanded_u_per_h": 3} and "only 0.5" in alert.message
    (alert,) = alerts(commands=commands, deliveries=every_five(60, 0), wish=3)
    assert "no insulin" in alert.message
    assert alerts(commands=commands, deliveries=every_five(55, 0, end=-5) + every_five(0, 3)) == []


def test_a_shortfall_outlasts_other_overrides_and_earlier_suspensions():
    records = {"commands": every_five(60, 1), "deliveries": every_five(60, 0)}
    for override in [("exercise", -60, 10), ("suspend", -99, -70)]:
        assert codes(alerts(**records, overrides=[override])) == ["under_delivery"]
    twice = [PastTherapy(at(-70), therapy(advisory=True)), PastTherapy(at(-10), therapy(advisory=True))]
    assert alerts(**records, past=twice) == []


def test_a_reported_rate_counts_for_its_own_duration_and_then_the_schedule_runs():
    assert "under_delivery" in codes(alerts(commands=every_five(60, 1), deliveries=[(-60, 0, 90)]))
    assert "under_delivery" not in codes(alerts(commands=every_five(60, 1), deliveries=[(-30, 0, 10)]))
    cancelled = [(minute, 0, 0) for minute in range(-60, 1, 5)]
    assert alerts(commands=every_five(60, 1), deliveries=cancelled) == []


def test_a_raise_that_has_lapsed_and_a_cut_that_still_runs_are_no_shortfall():
    assert alerts(commands=[(-60, 4, 30)], deliveries=every_five(60, 1)) == []
    assert alerts(commands=[(-30, 0.2, 30)], deliveries=every_five(30, 0.2)) == []
    assert codes(alerts(commands=[(-70, 0.2, 30)], deliveries=every_five(70, 0.2))) == ["under_delivery"]


def test_a_pump_that_says_it_has_stopped_is_not_also_silent():
    unconfirmed = {"commands": every_five(40, 1)}
    assert codes(alerts(pump=[report(-1, "stopped")], **unconfirmed)) == ["pump_stopped"]
    assert codes(alerts(pump=[report(-1)], **unconfirmed)) == ["silent_pump"]
    assert alerts(pump=[report(-60)], settings={"advisory": True}) == []


def test_the_lowest_ceiling_holds_and_each_is_a_multiple_of_the_schedule():
    half, stop = {"basal_u_per_h": 0.5}, [report(-60, "blocked"), report(-5)]
    assert outcome(pump=stop, settings=half)[::3] == (1, "recent_stop")
    assert outcome([(-60, 69), *RISING], pump=stop, settings=half)[::3] == (0.75, "recent_low")
    assert command(pump=stop).reasons[0].numbers == {"since_stop_min": 60}


def test_an_earlier_cut_outlives_only_a_fault_that_blinds_the_controller():
    cut = {"commands": [(-5, 0.2, 30)]}
    assert command(STALE, **cut).rate_u_per_h == 0.2
    assert command(pump=[report(0, log_complete=False)], **cut).rate_u_per_h == 1


@pytest.mark.parametrize(("percent", "rate"), [(50, 1), (100, 2), (150, 2)])
def test_a_lower_need_is_a_share_of_the_schedule(percent, rate):
    records = replace(history(STALE), overrides=(Override("insulin", at(-9), at(90), None, percent),))
    assert (
        gate(Proposal(SolveStatus.NO_DATA), records, therapy(basal_u_per_h=2), NOW_S, 0).rate_u_per_h == rate
    )
