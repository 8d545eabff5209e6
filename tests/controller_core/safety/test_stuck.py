"""A sensor whose readings do not move."""

import pytest

from tests.support.situations import (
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


def test_a_flat_sensor_draws_no_raise_and_loses_no_cut():
    flat = series(*[104, 105, 106] * 4)
    assert outcome(flat) == (1, 30, "closed_loop", "stuck_sensor")
    assert command(flat, wish=0.2).rate_u_per_h == command(series(*[200] * 12), wish=0.2).rate_u_per_h == 0.2
