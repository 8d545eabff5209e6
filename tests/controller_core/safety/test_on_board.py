import math

import pytest
from pytest import approx
from scipy.integrate import quad

from controller_core.safety.on_board import carbs_on_board_g, insulin_on_board_u
from tests.support.situations import NOW_S, SECOND, history, therapy


def share_left(age_min, peak=75):
    """From the curve's definition: activity t(1 − t/360)e^(−t/τ), with τ putting its top at the peak."""
    tau = 1 / (1 / peak - 1 / (360 - peak))

    def activity(t):
        return t * (1 - t / 360) * math.exp(-t / tau)

    return quad(activity, age_min, 360)[0] / quad(activity, 0, 360)[0]


def on_board(settings=None, **records):
    return insulin_on_board_u(history(**records), therapy(**settings or {}), NOW_S)


@pytest.mark.parametrize(("insulin", "peak"), [("rapid", 75), ("ultra-rapid", 55)])
@pytest.mark.parametrize("age_min", [0, 7.3, 75, 180, 359.8, 360])
def test_a_bolus_follows_the_exponential_curve(insulin, peak, age_min):
    expected = 2 * share_left(age_min, peak)
    assert on_board({"insulin": insulin}, boluses=[(-age_min, 2)]) == approx(expected, abs=2e-5)


def test_a_bolus_stamped_a_little_ahead_counts_in_full():
    assert on_board(boluses=[(-400, 9), (5, 2), (5 + SECOND, 7)]) == 2


@pytest.mark.parametrize("rate", [0, 1, 3])
def test_basal_counts_by_its_difference_from_the_schedule(rate):
    expected = (rate - 1) * quad(share_left, 20, 110)[0] / 60
    assert on_board(deliveries=[(-110, rate, 90)]) == approx(expected, abs=1e-4)


def test_basal_counts_up_to_this_instant():
    assert on_board(deliveries=[(-15 * SECOND, 3, 30)]) == approx(2 * 15 / 3600, rel=1e-4)


def test_an_unconfirmed_raise_counts_and_an_unconfirmed_cut_does_not():
    assert on_board(commands=[(-40, 3, 30)]) == approx(on_board(deliveries=[(-40, 3, 30)]))
    assert on_board(commands=[(-40, 0, 30)]) == 0


@pytest.mark.parametrize(
    ("minute", "left_g"),
    [(5 + SECOND, 0), (5, 60), (0, 60), (-30, 120 / math.e), (-360, 780 / math.e**12), (-360 - SECOND, 0)],
)
def test_carbohydrate_passes_two_lags_of_half_an_hour(minute, left_g):
    assert carbs_on_board_g(history(meals=[(minute, 45), (minute, 15)]), NOW_S) == approx(left_g, rel=1e-9)
