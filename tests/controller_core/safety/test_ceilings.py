"""The ceilings on a raise."""

from dataclasses import replace

import pytest

from controller_core.decision import Proposal, SolveStatus
from controller_core.records import Meals, Override
from controller_core.safety.gate import gate
from tests.support.situations import (
    NOW_S,
    RISING,
    SECOND,
    at,
    codes,
    command,
    history,
    outcome,
    report,
    schedule,
    therapy,
)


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


@pytest.mark.parametrize(("minute", "rate"), [(5, 1), (-120, 1), (-120 - SECOND, 3), (5 + SECOND, 3)])
def test_no_raise_while_food_that_treats_a_low_is_absorbed(minute, rate):
    records = replace(history(), low_treatments=Meals.from_rows([(at(minute), 15)]))
    result = gate(Proposal(SolveStatus.SOLVED, 3), records, therapy(), NOW_S, 0)
    assert (result.rate_u_per_h, "low_treatment" in codes(result.reasons)) == (rate, rate == 1)


@pytest.mark.parametrize(("percent", "rate"), [(50, 0.5), (150, 1)])
def test_a_fallback_follows_a_lower_need_and_not_a_higher(percent, rate):
    records = replace(history([]), overrides=(Override("insulin", at(-9), at(90), None, percent),))
    assert gate(Proposal(SolveStatus.NO_DATA), records, therapy(), NOW_S, 0).rate_u_per_h == rate


def test_the_lowest_ceiling_holds_and_each_is_a_multiple_of_the_schedule():
    half, stop = {"basal_u_per_h": 0.5}, [report(-60, "blocked"), report(-5)]
    assert outcome(pump=stop, settings=half)[::3] == (1, "recent_stop")
    assert outcome([(-60, 69), *RISING], pump=stop, settings=half)[::3] == (0.75, "recent_low")
    assert command(pump=stop).reasons[0].numbers == {"since_stop_min": 60}


@pytest.mark.parametrize(("percent", "rate"), [(50, 1), (100, 2), (150, 2)])
def test_a_lower_need_is_a_share_of_the_schedule(percent, rate):
    records = replace(history([]), overrides=(Override("insulin", at(-9), at(90), None, percent),))
    assert (
        gate(Proposal(SolveStatus.NO_DATA), records, therapy(basal_u_per_h=2), NOW_S, 0).rate_u_per_h == rate
    )


@pytest.mark.parametrize(
    ("on_board_u", "limit_u", "rate", "words"),
    [
        (-2, 0.5, 2, "must not take it past the limit of 0.5 U"),
        (0, 0.5, 2, "must not take it past the limit of 0.5 U"),
        (3.5, 5, 4, "held at its maximum"),
        (3.75, 5, 3.5, "must not take it past the limit of 5 U"),
        (5, 5, 1, "must not take it past the limit of 5 U"),
        (5.01, 5, 1, "5.01 U, over the limit of 5 U"),
    ],
)
def test_the_room_under_the_insulin_limit_is_spread_over_half_an_hour(on_board_u, limit_u, rate, words):
    result = gate(Proposal(SolveStatus.SOLVED, 9), history(), therapy(max_iob_u=limit_u), NOW_S, on_board_u)
    assert result.rate_u_per_h == rate and words in result.reasons[0].message
