"""The ambulatory glucose profile: percentiles of glucose by time of day."""

from typing import NamedTuple

import numpy as np

from controller_core.local_time import DAY_S
from controller_core.records import Floats

PERCENTS = (5, 25, 50, 75, 95)
STEP_S = 15 * 60
# Each point pools the readings this close to it, which smooths the curves of a short period.
REACH_S = 30 * 60
# Fewer readings than this say nothing about a spread, so the profile has a gap there.
MIN_READINGS = 3


class DailyProfile(NamedTuple):
    """`glucose_mg_dl` has a row for each of `PERCENTS`, and a column for each `hour` from 0 to 24."""

    hour: Floats
    glucose_mg_dl: Floats


def daily_profile(second_of_day: Floats, glucose_mg_dl: Floats) -> DailyProfile:
    order = second_of_day.argsort()
    around_s = np.concatenate([second_of_day[order] + shift_s for shift_s in (-DAY_S, 0, DAY_S)])
    glucose = np.tile(glucose_mg_dl[order], 3)
    centres_s = np.arange(0, DAY_S + 1, STEP_S)
    table = np.full((len(PERCENTS), len(centres_s)), np.nan)
    for column, centre_s in enumerate(centres_s):
        first, last = (
            around_s.searchsorted(centre_s - REACH_S),
            around_s.searchsorted(centre_s + REACH_S, "right"),
        )
        if last - first >= MIN_READINGS:
            table[:, column] = np.percentile(glucose[first:last], PERCENTS)
    return DailyProfile(centres_s / 3600, table)
