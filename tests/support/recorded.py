"""A made-up history on a pump, with the untidiness of a real one."""

import numpy as np

from controller_core.records import Boluses, History, Meals, Readings, TempBasals

START_S = 1767571200.0
DAY_S = 86400


def pump_history(days=3):
    """Each day: 24 U of basal, and three meals of 40 g with 4 U each. The last day has a gap of two hours."""
    random = np.random.default_rng(1)
    time_s = START_S + np.arange(0, days * DAY_S, 300) + random.integers(-20, 20, days * 288)
    glucose = (140 + 90 * np.sin(time_s / 7000) + random.normal(0, 3, len(time_s))).round()
    read = abs(time_s - START_S - (days - 0.2) * DAY_S) > 3600
    meals_s = (START_S + DAY_S * np.arange(days)[:, None] + 3600 * np.array([7.4, 12.6, 18.1])).ravel()
    rates_s = START_S + np.arange(0, days * DAY_S + 3600, 1080)
    return History(
        Readings(time_s[read], glucose[read]),
        Meals(meals_s, np.full(len(meals_s), 40.0)),
        Boluses(meals_s - 400, np.full(len(meals_s), 4.0)),
        TempBasals(rates_s, np.resize([0.0, 2.2, 0.7, 1.1], len(rates_s)), np.full(len(rates_s), 30.0)),
    )
