import numpy as np
import pytest

from controller_core.predictor.timeline import Scale, Timeline, lay_out
from tests.support.situations import NOW_S, at, history, schedule, series, therapy


def laid_out(records, settings=None, learned_under=None):
    """The hour before now, and the half hour after."""
    return Timeline(
        *lay_out(records, records.readings, settings or therapy(), learned_under, at(-60), 18, NOW_S)
    )


def test_records_land_in_their_steps_as_mg_dl():
    line = laid_out(
        history(meals=[(-12, 30), (20, 10)], boluses=[(-12, 2), (0, 1)], deliveries=[(-7.5, 2.2, 30)])
    )
    assert {i: x for i, x in enumerate(line.carbs_mg_dl) if x} == {9: 120, 16: 40}
    assert {i: x for i, x in enumerate(line.bolus_mg_dl) if x} == {9: 80, 12: 40}
    np.testing.assert_allclose(line.basal_mg_dl, [0] * 10 + [2, 4] + [0] * 6, atol=1e-9)
    np.testing.assert_allclose(line.scheduled_mg_dl, 40 / 12)


@pytest.mark.parametrize(
    ("every", "observed"), [(1, [1] * 6), (3, [1] * 6), (5, [1] * 6), (15, [0, 0, 1, 0, 0, 1])]
)
def test_any_cadence_gives_the_same_grid(every, observed):
    line = laid_out(history(series(*range(100, 161, every), every=every)))
    assert line.observed[6:12].tolist() == observed
    np.testing.assert_allclose(line.glucose_mg_dl[:12], range(105, 161, 5))


def test_schedules_follow_the_local_clock():
    line = laid_out(history(), therapy(timezone="Europe/Rome", isf_mg_dl_per_u=schedule(h0000=40, h1230=60)))
    assert line.isf_mg_dl_per_u.tolist() == [40] * 6 + [60] * 12
    assert line.clock_steps[0] == 12 * 12 + 0.5


def test_a_change_since_learning_counts_at_once_only_toward_less_insulin():
    records, before = (
        history(meals=[(-12, 30)], boluses=[(-12, 2)], deliveries=[(-60, 1, 60)]),
        Scale.of(therapy()),
    )
    bolder = therapy(basal_u_per_h=1.5, isf_mg_dl_per_u=20, carb_ratio_g_per_u=5)
    milder = therapy(basal_u_per_h=0.5, isf_mg_dl_per_u=80, carb_ratio_g_per_u=20)
    np.testing.assert_allclose(laid_out(records, bolder, before), laid_out(records), atol=1e-9)
    np.testing.assert_allclose(laid_out(records, milder, before), laid_out(records, milder), atol=1e-9)
