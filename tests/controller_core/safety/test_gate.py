import math
from decimal import Decimal

import pytest

from controller_core.decision import Proposal, Reason, SolveStatus
from controller_core.safety.gate import gate, round_down
from tests.support.situations import (
    NOW_S,
    SECOND,
    codes,
    command,
    history,
    outcome,
    schedule,
    series,
    therapy,
    verdict,
)

STALE = series(170, 175, 180, end=-13)
LOW = series(60, 63, 66)
FAILED = Proposal(SolveStatus.ERROR)
DROPS = {"basal_u_per_h": schedule(h0000=1, h1210=0.8, h1220=0.4, h1230=0.1)}


def test_a_sound_proposal_passes_for_thirty_minutes_with_its_reasons():
    assert outcome() == (3, 30, "closed_loop", "proposed")
    why = (Reason("high", "Glucose is high."),)
    assert command(wish=Proposal(SolveStatus.SOLVED, 2, why)).reasons == why


def test_the_rate_stays_between_zero_and_the_maximum():
    assert outcome(wish=-2) == (0, 30, "closed_loop", "proposed")
    assert outcome(wish=4) == (4, 30, "closed_loop", "proposed")
    assert outcome(wish=1e308) == (4, 30, "closed_loop", "max_basal")
    held, asked = command(wish=4.5).reasons
    assert (held.numbers, asked.code) == ({"max_basal_u_per_h": 4, "proposed_u_per_h": 4.5}, "proposed")


def test_rounding_comes_after_the_cap():
    assert command(wish=9, settings={"max_basal_u_per_h": 3.99, "pump_step_u_per_h": 0.1}).rate_u_per_h == 3.9


@pytest.mark.parametrize("step", ["0.001", "0.01", "0.025", "0.05", "0.1", "1"])
def test_rounding_down_is_exact(step):
    for count in (*range(1, 60), int(35 / Decimal(step))):
        exact, below = float(count * Decimal(step)), float((count - 1) * Decimal(step))
        assert round_down(exact, float(step)) == exact
        assert round_down(math.nextafter(exact, 0), float(step)) == below
        assert round_down(exact + 0.9 * float(step), float(step)) == exact


@pytest.mark.parametrize(
    "proposal",
    [Proposal(status, 3) for status in SolveStatus if status != SolveStatus.SOLVED]
    + [Proposal(SolveStatus.SOLVED, rate) for rate in (math.nan, math.inf, -math.inf)],
)
def test_a_failed_solve_falls_back(proposal):
    assert outcome(wish=proposal) == (1, 30, "fallback", "solver_failed")


def test_a_fallback_says_why_and_what_runs():
    failed, runs = command(
        wish=Proposal(SolveStatus.DEADLINE, reasons=(Reason("x", "It took 3 s."),))
    ).reasons
    assert failed.message == "The controller missed its deadline. It took 3 s."
    assert (runs.code, runs.numbers) == ("fallback", {"scheduled_u_per_h": 1})


@pytest.mark.parametrize(("wish", "why"), [(0.95, "proposed"), (1, "fallback")])
def test_a_fallback_takes_only_a_cut_from_the_controller(wish, why):
    result = command(STALE, wish)
    assert (result.rate_u_per_h, codes(result.reasons)) == (wish, ["stale_sensor", why])


def test_a_low_outranks_a_failed_solve():
    assert outcome(LOW, FAILED) == (0, 30, "suspended", "low")
    assert codes(command(LOW, FAILED).reasons) == ["low", "solver_failed"]


def test_too_much_insulin_on_board_stops_a_raise():
    limit = {"settings": {"max_iob_u": 5}}
    assert outcome(boluses=[(0, 3.5)], **limit) == (3, 30, "closed_loop", "proposed")
    assert outcome(boluses=[(0, 5.5)], **limit) == (1, 30, "closed_loop", "max_iob")
    over, held, _ = command(boluses=[(0, 5.5)], **limit).reasons
    assert over.numbers == {"insulin_on_board_u": 5.5, "max_iob_u": 5}
    assert (held.code, held.numbers) == ("no_raise", {"scheduled_u_per_h": 1, "proposed_u_per_h": 3})


def test_the_default_insulin_limit_is_three_hours_at_the_maximum():
    assert [verdict(boluses=[(0, units)]) for units in (11, 11.01)] == ["proposed", "max_iob"]


@pytest.mark.parametrize("wish", [0.5, 1])
def test_a_doubt_leaves_a_cut_alone(wish):
    result = command(wish=wish, boluses=[(0, 20)])
    assert (result.rate_u_per_h, codes(result.reasons)) == (wish, ["proposed", "max_iob"])


@pytest.mark.parametrize("on_board_u", [math.nan, -math.inf])
def test_unknown_insulin_on_board_stops_a_raise(on_board_u):
    result = gate(Proposal(SolveStatus.SOLVED, 3), history(), therapy(), NOW_S, on_board_u)
    first = result.reasons[0]
    assert (result.rate_u_per_h, first.code, first.numbers) == (1, "max_iob", {"max_iob_u": 12})


def test_a_cut_in_force_runs_to_its_end():
    cut = [(-18, 3, 30), (-13, 0.25, 30)]
    assert outcome(STALE, commands=cut) == (0.25, 17, "fallback", "stale_sensor")
    assert outcome(wish=FAILED, commands=cut) == (0.25, 17, "fallback", "solver_failed")
    runs = command(STALE, commands=cut).reasons[-1]
    assert (runs.code, runs.numbers) == ("cut_in_force", {"remaining_min": 17})


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ([(-13, 3, 30)], (1, 30)),
        ([(-13, 1, 30)], (1, 30)),
        ([(-13, -1, 30)], (1, 30)),
        ([(-18, 0, 30), (-13, 2, 30)], (1, 30)),
        ([(-13, 0, 30), (-13, 2, 30)], (0, 17)),
        ([(-13, 0, 30), (-5, 0, 22)], (0, 17)),
        ([(-13, 0, 13)], (1, 30)),
        ([(-13, 0, 90)], (0, 17)),
        ([(-30 + SECOND, 0, 30)], (0, round(SECOND, 6))),
        ([(-30 + SECOND / 2, 0, 30)], (1, 30)),
        ([(5, 0, 30)], (1, 30)),
    ],
)
def test_only_the_newest_command_can_be_a_cut_and_it_is_never_lengthened(commands, expected):
    assert outcome(STALE, commands=commands)[:2] == expected


def test_a_rounded_schedule_is_no_cut():
    assert outcome(STALE, settings={"basal_u_per_h": 1.01}, commands=[(-13, 1, 30)])[:2] == (1, 30)


def test_a_low_holds_zero_for_thirty_minutes_after_the_sensor_stops():
    low = series(60, 63, 66, end=-20)
    assert outcome(low) == (0, 10, "fallback", "stale_sensor")
    assert outcome(low, commands=[(-5, 0.5, 30)])[:2] == (0, 10)
    assert outcome(low, commands=[(-5, 0, 30)])[:2] == (0, 25)
    assert outcome(series(60, 63, 66, end=-30))[:2] == (1, 30)


def test_what_is_no_raise_ends_when_the_schedule_drops_under_it():
    assert outcome(STALE, settings=DROPS)[:2] == (1, 10)
    assert outcome(boluses=[(0, 20)], settings=DROPS)[:2] == (1, 10)
    assert outcome(wish=0.8, settings=DROPS)[:2] == (0.8, 20)
    assert outcome(wish=0.4, settings=DROPS)[:2] == (0.4, 30)
    assert outcome(STALE, settings=DROPS, commands=[(-15, 0.5, 30)])[:2] == (0.5, 15)
    assert outcome(wish=3, settings=DROPS)[:2] == (3, 30)


def test_a_suspension_gives_zero_until_it_ends():
    assert outcome(overrides=[("suspend", -5, 90)]) == (0, 30, "suspended", "suspend")
    assert outcome(overrides=[("suspend", -5, 7)]) == (0, 7, "suspended", "suspend")
    assert command(overrides=[("suspend", 0, 90)]).reasons[0].numbers == {"remaining_min": 90}
    assert codes(command(STALE, overrides=[("suspend", -5, 7)]).reasons) == ["suspend", "stale_sensor"]


@pytest.mark.parametrize(
    "overrides", [[("suspend", -9, 0)], [("suspend", 1, 9)], [("suspend", -9, -1), ("exercise", -5, 60)]]
)
def test_a_suspension_that_is_not_in_force_does_nothing(overrides):
    assert verdict(overrides=overrides) == "proposed"


@pytest.mark.parametrize(
    "later", [("exercise", -1, 60), ("target", -1, -1), ("suspend", -3, -1), ("suspend", -3, 5)]
)
def test_no_other_override_ends_or_shortens_a_suspension(later):
    assert outcome(overrides=[("suspend", -9, 20), later]) == (0, 20, "suspended", "suspend")


def test_a_low_outlasts_a_suspension():
    result = command(LOW, overrides=[("suspend", -5, 7)])
    assert (result.rate_u_per_h, result.duration_min, codes(result.reasons)) == (0, 30, ["suspend", "low"])


@pytest.mark.parametrize(
    ("overrides", "rate", "expected"),
    [
        ([("suspend", -10, -2)], 0, (1, 30)),
        ([("suspend", -10, -10)], 0, (1, 30)),
        ([("suspend", -10, -10)], 0.5, (0.5, 20)),
        ([("suspend", -20, -11)], 0, (0, 20)),
        ([("suspend", -9, -2)], 0, (0, 20)),
        ([("exercise", -20, 60)], 0, (0, 20)),
    ],
)
def test_the_zero_of_a_suspension_ends_with_it_and_other_cuts_do_not(overrides, rate, expected):
    assert outcome(STALE, commands=[(-10, rate, 30)], overrides=overrides)[:2] == expected
