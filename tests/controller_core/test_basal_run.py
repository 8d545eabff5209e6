import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller_core.basal_run import basal_run
from controller_core.limits import SCHEDULE_TOLERANCE_U_PER_H
from controller_core.records import PastTherapy
from tests.support import plain_basal
from tests.support.situations import SECOND, at, history, report, schedule, therapy

STEPPED = schedule(h0000=1, h1130=0.5, h1145=2)


def each_minute(person=None, start=-60, **records):
    run = basal_run(history(**records), person or therapy(), at(start), at(0))
    assert (run.edges_s[0], run.edges_s[-1]) == (at(start), at(0))
    assert (np.diff(run.edges_s) >= 0).all()
    pieces = run.edges_s.searchsorted([at(minute + 0.5) for minute in range(start, 0)]) - 1
    return run.rate_u_per_h[pieces].tolist(), run.scheduled_u_per_h[pieces].tolist()


# Whole minutes make ties likely. The seconds fall on both sides of "the same moment".
MINUTES = st.builds(
    lambda minute, second: minute + second * SECOND,
    st.integers(-95, 5) | st.sampled_from([-60, -40, -20, 0]),
    st.sampled_from([0, 0, 0, 0.5, 1]),
)
RATES = st.sampled_from([0, 0.7, 3])
DELIVERIES = st.lists(st.tuples(MINUTES, RATES, st.integers(0, 30) | st.just(120)), max_size=10)
COMMANDS = st.lists(st.tuples(MINUTES, RATES, st.integers(0, 30) | st.just(30)), max_size=10)
THERAPIES = st.sampled_from(
    [
        therapy(basal_u_per_h=basal, advisory=advisory)
        for advisory in (False, True)
        for basal in (1, STEPPED, 2)
    ]
)
REPORTS = st.builds(
    report,
    MINUTES,
    st.sampled_from(["running", "stopped", "blocked", "empty", None]),
    scheduled_u_per_h=st.sampled_from([None, 1, 1 + SCHEDULE_TOLERANCE_U_PER_H, 0.3, 2]),
    log_complete=st.sampled_from([None, False, True]),
    known=st.sampled_from([True, True, False]),
)
PAST = st.builds(PastTherapy, MINUTES.map(at), THERAPIES)
UNBROKEN = [(minute, minute % 3, 30) for minute in range(-72, 5, 5)]


@settings(max_examples=400)
@given(DELIVERIES, COMMANDS, THERAPIES, st.lists(REPORTS, max_size=4), st.lists(PAST, max_size=2))
@example(UNBROKEN, UNBROKEN, therapy(), [], [])
@example(UNBROKEN, [(minute - 1, 2.5, 30) for minute, _, _ in UNBROKEN], therapy(), [], [])
@example(UNBROKEN[:6], UNBROKEN, therapy(), [], [])
@example(UNBROKEN, UNBROKEN, therapy(basal_u_per_h=STEPPED), [], [])
@example(UNBROKEN, UNBROKEN, therapy(), [report(-32, "stopped", scheduled_u_per_h=2)], [])
def test_it_agrees_with_the_plain_version_at_every_instant(deliveries, commands, person, reports, past):
    records = history(
        deliveries=deliveries,
        commands=commands,
        pump=sorted(reports, key=lambda one: one.time_s),
        past=sorted(past, key=lambda one: one.until_s),
    )
    span = at(-60), at(0)
    run = basal_run(records, person, *span)
    assert (run.edges_s[0], run.edges_s[-1]) == span
    assert (np.diff(run.edges_s) >= 0).all()
    # A rate can change only at these instants.
    for time_s in (at(minute) + second for minute in range(-60, 0) for second in (0, 0.5, 1)):
        piece = run.edges_s.searchsorted(time_s, "right") - 1
        assert run.rate_u_per_h[piece] == plain_basal.rate(records, person, time_s, *span), time_s - at(0)
        assert run.scheduled_u_per_h[piece] == plain_basal.scheduled(records, person, time_s)
    assert {edge_s % 60 for edge_s in run.edges_s} <= {0, 0.5, 1}


def test_a_later_delivery_cuts_an_earlier_one_for_good():
    assert each_minute(start=-5, deliveries=[(-600, 3, 900), (-3, 0, 1)])[0] == [3, 3, 0, 1, 1]


def test_an_unconfirmed_command_counts_the_cautious_way():
    assert each_minute(start=-5, commands=[(-4, 3, 2), (-3, 0, 30)])[0] == [1, 3, 3, 1, 1]


def test_advice_is_not_insulin():
    assert each_minute(therapy(advisory=True), -3, commands=[(-4, 3, 30)])[0] == [1, 1, 1]


def test_the_schedule_of_the_time_counts():
    past = [
        PastTherapy(at(until), therapy(basal_u_per_h=rate)) for until, rate in ((-90, 4), (-3, 2), (-1, 3))
    ]
    assert each_minute(start=-5, past=past) == ([2, 2, 3, 3, 1],) * 2
    assert each_minute(start=-2, past=[PastTherapy(at(9), therapy(basal_u_per_h=2))]) == ([2, 2],) * 2


@pytest.mark.parametrize("deliveries", [[], UNBROKEN])
def test_no_time_holds_no_insulin(deliveries):
    run = basal_run(history(deliveries=deliveries, commands=[(-1, 3, 30)]), therapy(), at(0), at(0))
    assert run.rate_u_per_h.dot(np.diff(run.edges_s)) == 0


def test_changing_the_result_leaves_the_history_alone():
    records = history(deliveries=UNBROKEN)
    for column in basal_run(records, therapy(), at(-60), at(0)):
        column.fill(-1)
    assert records.deliveries.rows() == history(deliveries=UNBROKEN).deliveries.rows()
