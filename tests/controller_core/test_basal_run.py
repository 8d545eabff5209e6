import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller_core.basal_run import basal_run
from controller_core.records import PastTherapy
from tests.support.situations import at, history, schedule, therapy

STEPPED = schedule(h0000=1, h1130=0.5, h1145=2)


def each_minute(person=None, start=-60, **records):
    run = basal_run(history(**records), person or therapy(), at(start), at(0))
    assert (run.edges_s[0], run.edges_s[-1]) == (at(start), at(0))
    assert (np.diff(run.edges_s) >= 0).all()
    pieces = run.edges_s.searchsorted([at(minute + 0.5) for minute in range(start, 0)]) - 1
    return run.rate_u_per_h[pieces].tolist(), run.scheduled_u_per_h[pieces].tolist()


def by_the_rules(minute, scheduled, deliveries, commands):
    begun = [row for row in deliveries if row[0] <= minute]
    start, rate, length = max(begun, default=(-999, 0, 0))
    unsettled = [r for t, r, d in commands if start < t <= minute < t + d]
    return max([rate if minute < start + length else scheduled, *unsettled])


BASALS = st.lists(
    st.tuples(st.integers(-95, 5), st.sampled_from([0, 0.7, 3]), st.integers(0, 30)), max_size=12
)
UNBROKEN = [(minute, minute % 3, 30) for minute in range(-72, 5, 5)]


@settings(max_examples=200)
@given(BASALS, BASALS, st.sampled_from([1, STEPPED]))
@example(UNBROKEN, UNBROKEN, 1)
@example(UNBROKEN, [(minute - 1, 2.5, 30) for minute, _, _ in UNBROKEN], 1)
@example(UNBROKEN[:6], UNBROKEN, 1)
@example(UNBROKEN, UNBROKEN, STEPPED)
def test_it_agrees_with_the_rules_applied_minute_by_minute(deliveries, commands, basal):
    person = therapy(basal_u_per_h=basal)
    scheduled = [person.scheduled_u_per_h(at(minute)) for minute in range(-60, 0)]
    rates = [by_the_rules(minute, scheduled[minute], deliveries, commands) for minute in range(-60, 0)]
    assert each_minute(person, deliveries=deliveries, commands=commands) == (rates, scheduled)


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
