"""Records on a five-minute grid, with insulin and carbohydrate in the mg/dL that the therapy gives them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller_core import limits
from controller_core.basal_run import basal_run
from controller_core.decision import LEARNING_WINDOW_S, STEP_S
from controller_core.local_time import seconds_of_day
from controller_core.numerics import Array
from controller_core.records import Columns, Floats, History, Readings
from controller_core.therapy import Schedule, Therapy

DAY_STEPS = 288
HORIZON_STEPS = 60
STEP_H = STEP_S / 3600
# The usual rules put the ISF at 1,500 to 2,200 mg/dL over a day's units. Day one believes none under this.
_LEAST_RULE_MG_DL = 1200.0
# A day's units are reckoned from the basal rate and the carb ratio, with this much food.
_DAILY_CARBS_G = 200.0
_OFFSETS_S = np.arange(0.0, LEARNING_WINDOW_S + 2 * 86400, STEP_S)


class Timeline(NamedTuple):
    """Entry i holds what went in during step i, and the reading at its end. JAX gets it as one array."""

    glucose_mg_dl: Array
    observed: Array  # 1 where a reading lies within half a step, otherwise 0
    basal_mg_dl: Array  # above the schedule; zero from now on
    bolus_mg_dl: Array
    carbs_mg_dl: Array
    scheduled_mg_dl: Array
    isf_mg_dl_per_u: Array
    clock_steps: Array  # local time of day at the step's middle


RECORDED_ROWS = slice(1, 5)  # where these are zero, nothing is known and nothing was given


class Scale(NamedTuple):
    """The daily means of a therapy. A model's gains are multiples of those it was learned under."""

    basal_u_per_h: float
    isf_mg_dl_per_u: float
    carb_ratio_g_per_u: float

    @classmethod
    def of(cls, therapy: Therapy) -> "Scale":
        basal, isf, carb_ratio = therapy.basal_u_per_h, therapy.isf_mg_dl_per_u, therapy.carb_ratio_g_per_u
        return cls(basal.daily_mean(), isf.daily_mean(), carb_ratio.daily_mean())

    def cautious(self, other: "Scale") -> "Scale":
        """Of each pair of settings, the one that leads to less insulin."""
        return Scale(min(self[0], other[0]), max(self[1], other[1]), max(self[2], other[2]))

    def _believed(self) -> "Scale":
        """With an ISF no smaller than the other two make likely. Too small a number leads to overdoses."""
        daily_u = 24 * self.basal_u_per_h + _DAILY_CARBS_G / self.carb_ratio_g_per_u
        return Scale(self[0], max(self.isf_mg_dl_per_u, _LEAST_RULE_MG_DL / daily_u), self[2])


def lay_out(
    history: History,
    readings: Readings,
    therapy: Therapy,
    learned_under: Scale | None,
    start_s: float,
    steps: int,
    now_s: float,
) -> Floats:
    """The rows of a `Timeline` for `steps` steps from `start_s`. `readings` are usable and not empty.

    A change of therapy since `learned_under` counts at once where it means less insulin. Otherwise it waits
    for the next learning run, because the model may already have learned what the change makes up for.
    """
    edges_s, middles_s, second, clock_steps, elapsed_s = _grid(therapy.timezone, start_s, steps, now_s)
    rows = np.zeros((len(Timeline._fields), steps))
    glucose, observed, basal, bolus, carbs, scheduled, isf, clock = [rows[row] for row in range(len(rows))]

    held = np.minimum(np.maximum(readings.glucose_mg_dl, limits.SENSOR_LOW_MG_DL), limits.SENSOR_HIGH_MG_DL)
    glucose[:] = np.interp(edges_s[1:], readings.time_s, held)
    before = readings.time_s.searchsorted(middles_s)
    observed[:] = before[1:] > before[:-1]
    clock[:] = clock_steps

    stated = Scale.of(therapy)
    scale = stated.cautious(learned_under) if learned_under else stated
    isf[:] = unit_mg_dl = _over(therapy.isf_mg_dl_per_u, second) * (scale[1] / stated[1])
    scheduled_u_per_h = _over(therapy.basal_u_per_h, second) * (scale[0] / stated[0])
    scheduled[:] = scheduled_u_per_h * STEP_H * unit_mg_dl

    run = basal_run(history, therapy, start_s, now_s)
    given = np.zeros(len(run.edges_s))  # in U/h × s
    np.add.accumulate(run.rate_u_per_h * (run.edges_s[1:] - run.edges_s[:-1]), out=given[1:])
    given = np.interp(edges_s, run.edges_s, given)
    net = given[1:] - given[:-1] - elapsed_s * scheduled_u_per_h
    np.multiply(net, unit_mg_dl / 3600, out=basal)

    _add(bolus, history.boluses, history.boluses.units, start_s, now_s + limits.MAX_FUTURE_S)
    bolus *= unit_mg_dl
    _add(carbs, history.meals, history.meals.carbs_g, start_s, now_s + limits.MAX_MEAL_AHEAD_S)
    carbs *= unit_mg_dl / (_over(therapy.carb_ratio_g_per_u, second) * (scale[2] / stated[2]))
    return rows


@lru_cache(maxsize=4)
def _grid(timezone: str, start_s: float, steps: int, now_s: float) -> tuple[Floats, ...]:
    """Edges and middles, then each step's time of day in seconds and in steps, and its seconds before now.

    The people of a trial share these.
    """
    edges_s = start_s + _OFFSETS_S[: steps + 1]
    middles_s = edges_s + STEP_S / 2
    second = seconds_of_day(timezone, middles_s[:-1])
    return edges_s, middles_s, second, second / STEP_S, np.diff(np.minimum(edges_s, now_s))


def _over(schedule: Schedule, second: Floats) -> Floats | float:
    return schedule.values[0] if len(schedule.values) == 1 else schedule.over(second)


def _add(row: Floats, records: Columns, amounts: Floats, start_s: float, end_s: float) -> None:
    """Adds each record up to `end_s` to its step. For a day's few, a loop is quicker than array calls."""
    wanted = records._span(start_s, end_s)
    for record_s, amount in zip(records.time_s[wanted].tolist(), amounts[wanted].tolist(), strict=True):
        if (step := int((record_s - start_s) // STEP_S)) < len(row):
            row[step] += amount
