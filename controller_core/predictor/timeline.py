"""Records on a five-minute grid, with insulin and carbohydrate in the mg/dL that the therapy ascribes to them."""

from typing import NamedTuple

import numpy as np

from controller_core import limits
from controller_core.basal_run import basal_run
from controller_core.decision import STEP_S
from controller_core.local_time import seconds_of_day
from controller_core.numerics import Array
from controller_core.records import Floats, History, Readings
from controller_core.therapy import Therapy

DAY_STEPS = 288
HORIZON_STEPS = 60
STEP_H = STEP_S / 3600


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
        return cls(*(getattr(therapy, name).daily_mean() for name in cls._fields))

    def cautious(self, other: "Scale") -> "Scale":
        """Of each pair of settings, the one that leads to less insulin."""
        return Scale(min(self[0], other[0]), max(self[1], other[1]), max(self[2], other[2]))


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
    edges_s = start_s + STEP_S * np.arange(steps + 1)
    rows = np.empty((len(Timeline._fields), steps))
    glucose, observed, basal, bolus, carbs, scheduled, isf, clock = rows

    glucose[:] = np.interp(edges_s[1:], readings.time_s, readings.glucose_mg_dl)
    np.minimum(np.maximum(glucose, limits.SENSOR_LOW_MG_DL), limits.SENSOR_HIGH_MG_DL, out=glucose)
    middles_s = edges_s + STEP_S / 2
    before = readings.time_s.searchsorted(middles_s)
    observed[:] = before[1:] > before[:-1]

    second = seconds_of_day(therapy.timezone, middles_s[:-1])
    np.divide(second, STEP_S, out=clock)
    stated = Scale.of(therapy)
    scale = stated.cautious(learned_under) if learned_under else stated
    np.multiply(therapy.isf_mg_dl_per_u.over(second), scale[1] / stated[1], out=isf)
    scheduled_u = therapy.basal_u_per_h.over(second) * (STEP_H * scale[0] / stated[0])
    np.multiply(scheduled_u, isf, out=scheduled)

    run = basal_run(history, therapy, start_s, now_s)
    given_u = np.zeros(len(run.edges_s))
    (run.rate_u_per_h * (run.edges_s[1:] - run.edges_s[:-1]) / 3600).cumsum(out=given_u[1:])
    given_u = np.interp(edges_s, run.edges_s, given_u)
    elapsed_s = np.minimum(edges_s, now_s)
    due_u = scheduled_u * (elapsed_s[1:] - elapsed_s[:-1]) / STEP_S
    np.multiply(given_u[1:] - given_u[:-1] - due_u, isf, out=basal)

    boluses = history.boluses.between(start_s, now_s + limits.MAX_FUTURE_S)
    np.multiply(_per_step(boluses.time_s, boluses.units, start_s, steps), isf, out=bolus)
    meals = history.meals.between(start_s, now_s + limits.MAX_MEAL_AHEAD_S)
    ratio = therapy.carb_ratio_g_per_u.over(second) * (scale[2] / stated[2])
    np.multiply(_per_step(meals.time_s, meals.carbs_g, start_s, steps), isf / ratio, out=carbs)
    return rows


def _per_step(time_s: Floats, amounts: Floats, start_s: float, steps: int) -> Floats:
    totals = np.bincount(((time_s - start_s) // STEP_S).astype(np.intp), amounts, steps)
    return np.asarray(totals[:steps], np.float64)
