"""Insulin and carbohydrate that have yet to act."""

import math
from functools import cache

import numpy as np

from controller_core import limits
from controller_core.basal_run import basal_run
from controller_core.records import Floats, History
from controller_core.therapy import Insulin, Therapy

INSULIN_PEAK_S = {"rapid": 75 * 60.0, "ultra-rapid": 55 * 60.0}
INSULIN_DURATION_S = 6 * 3600.0
# Carbohydrate passes two lags of this length. After the duration, under 0.01% is left.
CARB_LAG_S = 30 * 60.0
CARB_DURATION_S = 6 * 3600.0


def insulin_on_board_u(history: History, therapy: Therapy, now_s: float) -> float:
    """Boluses, plus basal over the schedule, minus basal held back. Negative after a long cut."""
    age_s, left, left_h = _curve(therapy.insulin)
    start_s = now_s - INSULIN_DURATION_S
    run = basal_run(history, therapy, start_s, now_s)
    area_h = np.interp(now_s - run.edges_s, age_s, left_h)
    basal_u = (run.rate_u_per_h - run.scheduled_u_per_h).dot(area_h[:-1] - area_h[1:])
    # A bolus stamped ahead of now comes from a clock that is ahead, so it counts in full.
    rows = history.boluses._span(start_s, now_s + limits.MAX_FUTURE_S)
    shares = np.interp(now_s - history.boluses.time_s[rows], age_s, left)
    return float(basal_u + history.boluses.units[rows].dot(shares))


def carbs_on_board_g(history: History, now_s: float) -> float:
    """Announced carbohydrate not yet absorbed. A meal announced ahead counts once it is due."""
    left_g = 0.0
    for meals in filter(len, (history.meals, history.low_treatments)):
        for time_s, carbs_g in meals.between(now_s - CARB_DURATION_S, now_s + limits.MAX_FUTURE_S).rows():
            lags = max(now_s - time_s, 0.0) / CARB_LAG_S
            left_g += carbs_g * (1 + lags) * math.exp(-lags)
    return left_g


@cache
def _curve(insulin: Insulin) -> tuple[Floats, Floats, Floats]:
    """The exponential insulin curve: ages, the share of a dose left, and its integral in hours."""
    peak, duration = INSULIN_PEAK_S[insulin], INSULIN_DURATION_S
    tau = peak * (1 - peak / duration) / (1 - 2 * peak / duration)
    a = 2 * tau / duration
    scale = 1 / (1 - a + (1 + a) * math.exp(-duration / tau))
    t = np.arange(0.0, duration + 1, 30.0)
    left = 1 - scale * (1 - a) * ((t**2 / (tau * duration * (1 - a)) - t / tau - 1) * np.exp(-t / tau) + 1)
    trapezoids_h = np.diff(t) / 3600 * (left[1:] + left[:-1]) / 2
    return t, left, np.concatenate(([0.0], trapezoids_h.cumsum()))
