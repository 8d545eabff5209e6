import numpy as np
import pytest

from controller_core.predictor.trend import FEATURES, INSULIN_FEATURES, fit_trend, trend_terms

FEATURE_ROWS = np.random.default_rng(0).normal(5, 2, (2000, FEATURES))
FALL = np.full((INSULIN_FEATURES, 1), -0.4)


def test_a_linear_error_is_learned_and_split_by_its_source():
    trend = fit_trend(FEATURE_ROWS, 3 * (FEATURE_ROWS[:, 10:11] - 5) + (FEATURE_ROWS[:, -1:] - 5) + 7, FALL)
    situation, habit = trend_terms(trend, np.full(FEATURES, 7.0))
    assert (situation[0], habit[0]) == pytest.approx((6, 9), rel=0.1)


def test_insulin_is_never_learned_to_raise_glucose():
    insulin = FEATURE_ROWS[:, :INSULIN_FEATURES].sum(axis=1, keepdims=True)
    trends = (fit_trend(FEATURE_ROWS, errors, FALL)[:INSULIN_FEATURES] for errors in (insulin, -insulin))
    raising, lowering = (trend[:, 2] / trend[:, 1] for trend in trends)
    np.testing.assert_allclose(raising, 0.2)  # half of the prior's fall is left
    assert (lowering < -0.9).all()


def test_it_does_not_extrapolate_far():
    trend = fit_trend(FEATURE_ROWS, FEATURE_ROWS[:, 10:11] - 5, FALL)
    assert 6 < trend_terms(trend, np.full(FEATURES, 1e6))[0][0] < 10
