"""Deliveries that fall short of the commands."""

import pytest

from controller_core.records import PastTherapy
from tests.support.situations import (
    alerts,
    at,
    codes,
    outcome,
    report,
    series,
    therapy,
    verdict,
)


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
