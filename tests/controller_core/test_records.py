from hypothesis import given
from hypothesis import strategies as st

from controller_core.records import Meals, TempBasals
from tests.support.situations import at, history


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3)))
def test_rows_come_out_sorted_however_they_came_in(rows):
    assert TempBasals.from_rows(rows).rows() == sorted(rows)


def test_between_includes_both_ends():
    meals = Meals.from_rows([(1, 10), (2, 20), (3, 30), (3, 31), (4, 40)])
    assert meals.between(2, 3).rows() == [(2, 20), (3, 30), (3, 31)]
    assert len(meals.between(5, 9)) == len(Meals.from_rows().between(0, 9)) == 0


def test_a_later_override_ends_an_earlier_one_for_good():
    records = history(overrides=[("exercise", 0, 60), ("suspend", 10, 20)])
    in_force = [records.override_at(at(minute)) for minute in (-1, 0, 10, 20)]
    assert [override and override.kind for override in in_force] == [None, "exercise", "suspend", None]
