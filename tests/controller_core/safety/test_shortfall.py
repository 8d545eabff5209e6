"""Deliveries that fall short of the commands."""

import pytest

from controller_core.records import PastTherapy
from tests.support.situations import (
    SECOND,
    alerts,
    at,
    codes,
    command,
    outcome,
    report,
    schedule,
    series,
    therapy,
    verdict,
)


def every_five(minutes, rate, end=0):
    return [(end - ago, rate, 30) for ago in range(minutes, -1, -5)]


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
    commands = every_five(55, 4, end=-5) + every_five(0, 3)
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


def short(**records):
    return "under_delivery" in codes(alerts(**records))


@pytest.mark.parametrize(
    ("commands", "deliveries", "expected"),
    [
        # A raise is asked for until its reading is stale.
        (every_five(40, 4, end=-12), every_five(60, 2), True),
        (every_five(40, 4, end=-12 - SECOND), every_five(60, 2), False),
        # A cut lasts 30 minutes. Then come one round for the adapter and five checks.
        ([(-55, 0.2, 30)], every_five(55, 0.2), False),
        ([(-55 - SECOND, 0.2, 30)], every_five(55, 0.2), True),
        # A reported rate counts for its duration and one round more.
        (every_five(60, 1), [(-20, 0, 15)], True),
        (every_five(60, 1), [(-20 - SECOND, 0, 15)], False),
        (every_five(60, 1), [(-300, 0, 360)], True),
        # The right rates do not make up for wrong times or durations.
        ([(-70, 0, 30)], [(-70, 0, 30)], False),
        ([(-70, 0, 30)], [(-70, 0, 120)], True),
        ([(-35, 0, 30), (-30, 1, 30)], [(-35, 0, 30), (1, 1, 30)], True),
        # A pump is judged from its first report until 35 minutes after its last.
        (every_five(60, 4), every_five(15, 1), False),
        (every_five(25, 4), [(-35, 1, 10)], True),
        (every_five(25, 4), [(-35 - SECOND, 1, 10)], False),
    ],
)
def test_which_checks_count_towards_the_five(commands, deliveries, expected):
    assert short(commands=commands, deliveries=deliveries) == expected


@pytest.mark.parametrize(
    ("start", "end", "expected"), [(-45, -15, False), (-45 + SECOND, -15, True), (-45, -15 - SECOND, True)]
)
def test_a_suspension_excuses_the_checks_at_both_its_ends(start, end, expected):
    # The checks at 55, 50, 5 and 0 minutes ago are short in any case.
    records = {"commands": every_five(60, 1), "deliveries": every_five(60, 0)}
    assert short(**records, overrides=[("suspend", start, end)]) == expected


@pytest.mark.parametrize(
    ("past", "advisory", "expected"),
    [
        ([(-25, True)], False, True),
        ([(-25 + SECOND, True)], False, False),
        ([(-70, True), (-15, False), (-10, True)], False, False),
        ([(-1, False)], True, False),
    ],
)
def test_only_the_time_since_dosing_last_began_is_judged(past, advisory, expected):
    records = {"commands": every_five(60, 1), "deliveries": every_five(60, 0)}
    past = [PastTherapy(at(until), therapy(advisory=was)) for until, was in past]
    assert short(**records, past=past, settings={"advisory": advisory}) == expected


@pytest.mark.parametrize(("given", "expected"), [(1.49, (2, "under_delivery")), (1.5, (3, "proposed"))])
def test_the_loop_opens_under_three_quarters_of_the_schedule(given, expected):
    records = {"commands": every_five(60, 4), "deliveries": every_five(60, given)}
    assert outcome(**records, settings={"basal_u_per_h": 2})[::3] == expected


@pytest.mark.parametrize("basal", [2, schedule(h0000=2, h1150=1)])
@pytest.mark.parametrize(("ago", "expected"), [(115, "recent_stop"), (120, "proposed")])
def test_a_shortfall_limits_a_raise_for_two_hours_whatever_the_schedule_is_now(basal, ago, expected):
    deliveries = every_five(60, 1, end=-ago) + every_five(ago - 5, 2)
    records = {"commands": every_five(180, 2), "deliveries": deliveries}
    assert verdict(wish=4, **records, settings={"basal_u_per_h": basal}) == expected


@pytest.mark.parametrize(("issued", "expected"), [(-175, "recent_stop"), (-175 - SECOND, "proposed")])
def test_deliveries_are_judged_only_if_the_pump_was_commanded_in_the_last_175_minutes(issued, expected):
    deliveries = every_five(60, 0, end=-115) + every_five(110, 1)
    assert verdict(commands=[(issued, 1, 30)], deliveries=deliveries) == expected


def test_a_fallback_for_a_shortfall_that_has_since_ended_is_no_alert():
    records = {"commands": every_five(60, 1), "deliveries": [*every_five(60, 0), (1, 1, 30)]}
    assert verdict(**records) == "under_delivery"
    assert alerts(**records, wish=3, minute=1) == []


@pytest.mark.parametrize(("first", "rate"), [(-220, 2), (-220 - SECOND, 3)])
def test_the_gate_follows_a_high_across_a_gap(first, rate):
    assert command([(first, 260), *series(280, 282, 284)], boluses=[(-90, 2)]).rate_u_per_h == rate
