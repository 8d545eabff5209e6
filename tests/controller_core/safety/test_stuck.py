"""A sensor whose readings do not move."""

import pytest

from tests.support.situations import (
    SECOND,
    alerts,
    codes,
    command,
    outcome,
    series,
)


@pytest.mark.parametrize(
    ("values", "every", "stuck"),
    [
        ([191, 192, 193] * 3 + [191], 5, True),
        ([188, 189, 190] * 4, 5, False),
        ([191, 192, 193, 191], 15, False),
        ([141] * 10, 5, True),
        ([140] * 15, 5, False),
        ([140] * 16, 5, True),
        ([104, 105, 106] * 11, 5, False),
        ([104, 105, 106] * 12, 5, True),
        ([40] * 40, 5, False),
        ([399.96] * 40, 5, False),
    ],
)
def test_a_flat_sensor_is_an_alert_only_on_firm_evidence(values, every, stuck):
    assert ("stuck_sensor" in codes(alerts(series(*values, every=every)))) == stuck


@pytest.mark.parametrize(("every", "count"), [(5, 36), (15, 13)])
@pytest.mark.parametrize("age", [0, SECOND, 11])
def test_three_flat_hours_stay_an_alert_while_the_newest_reading_ages(every, count, age):
    readings = series(*([100, 101] * 18)[:count], every=every, end=-age)
    assert (codes(alerts(readings)), outcome(readings)[2:]) == (
        ["stuck_sensor"],
        ("fallback", "stuck_sensor"),
    )


def test_a_flat_sensor_draws_no_raise_and_loses_no_cut():
    flat = series(*[104, 105, 106] * 4)
    assert outcome(flat) == (1, 30, "closed_loop", "stuck_sensor")
    assert command(flat, wish=0.2).rate_u_per_h == command(series(*[200] * 12), wish=0.2).rate_u_per_h == 0.2


def flat(mg_dl, wobble, minutes, count):
    """Evenly spaced readings that end at `mg_dl`, after two that differ."""
    values = [mg_dl + wobble * (n % 2) for n in reversed(range(count))]
    return [*series(39, 39, every=3, end=-minutes - 1), *series(*values, every=minutes / (count - 1))]


@pytest.mark.parametrize(
    ("mg_dl", "wobble", "minutes", "count"),
    [(190.5, 2, 44.5, 10), (140.5, 0, 44.5, 10), (40.5, 0, 74.5, 6), (40.5, 2, 174.5, 13)],
)
def test_each_kind_of_firm_evidence_is_only_just_enough(mg_dl, wobble, minutes, count):
    def stuck(*shape):
        return "stuck_sensor" in codes(alerts(flat(*shape)))

    assert stuck(mg_dl, wobble, minutes, count)
    assert not stuck(mg_dl - 0.5, wobble, minutes, count)
    assert not stuck(mg_dl, wobble + 0.5, minutes, count)
    assert not stuck(mg_dl, wobble, minutes - SECOND, count)


@pytest.mark.parametrize(("mg_dl", "wobble"), [(200, 2), (150, 0)])
def test_nine_readings_in_45_minutes_are_no_firm_evidence(mg_dl, wobble):
    assert alerts(flat(mg_dl, wobble, 45, 9)) == []


def test_a_raise_stops_after_45_flat_minutes_and_the_loop_opens_after_three_hours():
    first = command([(-50, 110), *series(*[101] * 9, 100, every=44.5 / 9)]).reasons[0]
    assert (first.code, first.numbers) == ("stuck_sensor", {"glucose_mg_dl": 100})
    assert outcome(series(*[100, 101] * 6, every=15)) == (1, 30, "closed_loop", "stuck_sensor")
    assert outcome(series(*[100, 101] * 6, 100, every=15)) == (1, 30, "fallback", "stuck_sensor")
