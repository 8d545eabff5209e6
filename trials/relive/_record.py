"""The days to live again, in five-minute steps, and the settings that the days before them suggest."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controller_core import limits
from controller_core.basal_run import basal_run
from controller_core.decision import LEARNING_WINDOW_S, STEP_S
from controller_core.errors import InvalidInput
from controller_core.local_time import DAY_S
from controller_core.outcomes import reportable
from controller_core.records import Floats, History, Readings, TempBasals
from controller_core.therapy import Schedule, Therapy
from device_adapters.exports.estimate import CARB_RULE, ISF_RULE, LEAST_BASAL_U_PER_H
from trials.backtest.period import known_at, recorded_span_s
from trials.results import STEPS_PER_DAY
from trials.scenarios.schema import MAX_DAYS

# Controllers start with no history, so they get this long to settle before they are scored.
UNSCORED_STEPS = STEPS_PER_DAY // 2
MAX_BASAL_FACTOR = 4.0
# The difference from a rate that nobody recorded is a guess. Past a third of the time, so is the result.
LEAST_KNOWN_BASAL_SHARE = 2 / 3
# A bolus this close to a meal was given for it.
MEAL_BOLUS_S = 15 * 60.0
# An export of whole days is short of them by a few readings.
_SLACK_S = 3600.0


@dataclass(frozen=True, eq=False)
class RecordedDays:
    """Entry i of an array is for the step at `start_s + 300 * i`. A record counts at its nearest step."""

    therapy: Therapy  # estimated from `before` alone
    before: History  # up to four weeks, to learn from
    start_s: float
    readings: Readings  # at their own times
    carbs_g: Floats
    bolus_u: Floats
    basal_u_per_h: Floats
    notices: tuple[str, ...] = ()

    @property
    def days(self) -> int:
        return len(self.carbs_g) // STEPS_PER_DAY

    @property
    def reading_steps(self) -> NDArray[np.int64]:
        return _nearest_steps(self.readings.time_s, self.start_s)

    def scored(self, readings: Readings) -> Readings:
        """Of this record's readings, or altered ones at the same times, those that count."""
        return readings[self.reading_steps >= UNSCORED_STEPS]


def last_days(
    history: History, days: int = 7, timezone: str = "UTC", pump: Therapy | None = None
) -> RecordedDays:
    """The last days in which readings, basal, boluses and meals were all being recorded.

    `pump` holds the pump's settings, if they are known. They only say what ran between temporary rates.
    """
    if not (isinstance(days, int) and 1 <= days <= MAX_DAYS):
        raise InvalidInput("days", f"must be a whole number from 1 to {MAX_DAYS}, not {days}")
    readings = reportable(history.readings)
    first_s, start_s = _period(history, readings, pump, days)
    count = days * STEPS_PER_DAY
    edges_s = start_s + STEP_S * np.arange(count + 1)
    if pump is not None:
        run = basal_run(history, replace(pump, advisory=True), first_s, edges_s[-1])
        ran = TempBasals(run.edges_s[:-1], run.rate_u_per_h, np.diff(run.edges_s) / 60)
        history = replace(history, deliveries=ran[ran.duration_min > 0], past_therapies=())
    before = known_at(history, first_s, start_s - STEP_S / 2)
    therapy = _therapy(before, first_s, start_s, timezone)
    basal_u, known_h = _delivered(history.deliveries, edges_s)
    known = known_h.sum() / (24 * days)
    if known < LEAST_KNOWN_BASAL_SHARE:
        problem = f"they give the basal rate for only {known:.0%} of the days to relive"
        raise InvalidInput("files", f"{problem}; add the export that holds the pump's schedule")
    unknown_h = np.maximum(STEP_S / 3600 - known_h, 0)
    basal_u_per_h = (3600 / STEP_S * (basal_u + unknown_h * therapy.basal_u_per_h.values[0])).round(9)

    def by_step(time_s: Floats, amounts: Floats) -> Floats:
        steps = _nearest_steps(time_s, start_s)
        inside = (steps >= 0) & (steps < count)
        return np.bincount(steps[inside], amounts[inside], count).astype(float)

    steps = _nearest_steps(readings.time_s, start_s)
    carbs_g = by_step(history.meals.time_s, history.meals.carbs_g)
    bolus_u = by_step(history.boluses.time_s, history.boluses.units)
    notices = []
    if known < 0.995:
        notices.append(f"Basal is unknown for {1 - known:.0%} of the relived days; the mean rate stands in.")
    if not carbs_g.any():
        notices.append("No meal is recorded in the relived days, so controllers are told of none.")
    readings = readings[(steps >= 0) & (steps < count)]
    return RecordedDays(therapy, before, start_s, readings, carbs_g, bolus_u, basal_u_per_h, tuple(notices))


def _period(history: History, readings: Readings, pump: Therapy | None, days: int) -> tuple[float, float]:
    """When the days before begin, and when the relived ones do. The last step is at a reading."""
    if not len(readings):
        raise InvalidInput("files", "they hold no glucose readings; add the sensor's export")
    if not len(history.deliveries) and pump is None:
        raise InvalidInput(
            "files", "they hold no basal rates, so there is nothing to change; add the pump's export"
        )
    readings = readings.between(*recorded_span_s(history, readings))
    span_s = float(np.ptp(readings.time_s)) + _SLACK_S if len(readings) else 0.0
    if span_s < (days + 1) * DAY_S:
        advice = f"use --days {span_s // DAY_S - 1:.0f}" if span_s >= 2 * DAY_S else "give a longer history"
        problem = f"glucose and insulin are both recorded for only {span_s // 8640 / 10:g} days"
        raise InvalidInput(
            "days", f"{problem}, and the settings need a day before the {days} to relive; {advice}"
        )
    start_s = round(readings.time_s[-1]) + STEP_S - days * DAY_S
    return max(float(readings.time_s[0]), start_s - LEARNING_WINDOW_S), float(start_s)


def _therapy(before: History, first_s: float, start_s: float, timezone: str) -> Therapy:
    (basal_u,), (known_h,) = _delivered(before.deliveries, np.array([first_s, start_s]))
    if known_h < 12:
        raise InvalidInput(
            "files", "they hold under 12 hours of basal before the days to relive; lower --days"
        )
    if not before.boluses.units.sum() > 0:
        problem = "they hold no bolus before the days to relive, so insulin's strength cannot be estimated"
        raise InvalidInput("files", problem)
    basal = float(np.clip(basal_u / known_h, LEAST_BASAL_U_PER_H, limits.MAX_BASAL_U_PER_H))
    # Days on which nothing was recorded would make daily insulin look small, and a unit strong.
    bolus_days = len(np.unique((start_s - before.boluses.time_s) // DAY_S))
    daily_u = 24 * basal + before.boluses.units.sum() / min(bolus_days, (start_s - first_s) / DAY_S)
    ratios = [
        before.meals.between(*near_s).carbs_g.sum() / units
        for near_s in before.meals.time_s[:, None] + (-MEAL_BOLUS_S, MEAL_BOLUS_S)
        if (units := before.boluses.between(*near_s).units.sum()) > 0
    ]
    ratio = np.median(ratios) if ratios else CARB_RULE / daily_u
    return Therapy(
        timezone,
        Schedule.constant(round(basal, 3)),
        Schedule.constant(np.clip(ISF_RULE / daily_u, *limits.ISF_RANGE_MG_DL_PER_U).round(1)),
        Schedule.constant(np.clip(ratio, *limits.CARB_RATIO_RANGE_G_PER_U).round(1)),
        min(MAX_BASAL_FACTOR * round(basal, 3), limits.MAX_BASAL_U_PER_H),
    )


def _delivered(deliveries: TempBasals, edges_s: Floats) -> tuple[Floats, Floats]:
    """Between each two edges: the units of basal, and the hours for which the rate is known."""
    if not len(deliveries):
        return np.zeros(len(edges_s) - 1), np.zeros(len(edges_s) - 1)
    begins_s = deliveries.time_s
    lasted_h = np.minimum(60 * deliveries.duration_min, np.diff(begins_s, append=np.inf)) / 3600
    running = np.maximum(begins_s.searchsorted(edges_s, "right") - 1, 0)
    left_h = lasted_h[running] - np.clip((edges_s - begins_s[running]) / 3600, 0, lasted_h[running])
    units = (deliveries.rate_u_per_h * lasted_h).cumsum()[running] - deliveries.rate_u_per_h[running] * left_h
    return np.diff(units).clip(0), np.diff(lasted_h.cumsum()[running] - left_h)


def _nearest_steps(time_s: Floats, start_s: float) -> NDArray[np.int64]:
    return np.ceil((time_s - start_s) / STEP_S - 0.5).astype(np.int64)
