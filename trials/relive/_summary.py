"""One controller's comparison as the dashboard shows it: what differed, when, and how surely."""

from typing import Any

import numpy as np

from controller_core.decision import STEP_S
from controller_core.local_time import seconds_of_day
from controller_core.outcomes import durations_s
from controller_core.records import Floats, TempBasals
from trials.relive._compare import Comparison
from trials.relive._record import UNSCORED_STEPS, _delivered
from trials.relive._replay import Relived

# A smaller difference is called none. For the lows it is a quarter of an hour in a week, rounded up.
LEAST_DIFFERENCE = {
    "below_54": 0.2,
    "below_70": 0.2,
    "in_range": 1.0,
    "above_180": 1.0,
    "mean_mg_dl": 2.0,
    "daily_insulin_u": 0.5,
}
PART_OF_DAY_S = 3 * 3600
LEAST_RATE_DIFFERENCE_U_PER_H = 0.05
STRETCH_STEPS = 36
LEAST_STRETCH_DIFFERENCE_U = 0.25
MOST_STRETCHES = 5


def summary(comparison: Comparison, deliveries: TempBasals) -> dict[str, Any]:
    """`deliveries` are the rates that were recorded. Between them, the record holds the schedule."""
    record, lived, (controller,) = comparison.record, comparison.lived, comparison.controllers
    runs, central = comparison.runs[controller], comparison.runs[controller][comparison.central]
    step_s = record.start_s + STEP_S * np.arange(len(record.basal_u_per_h))
    scored_s = step_s[UNSCORED_STEPS], step_s[-1] + STEP_S
    glucose = np.array([run.readings.glucose_mg_dl for run in runs.values()])
    rates = np.array([run.basal_u_per_h for run in runs.values()])
    (recorded_h,) = _delivered(deliveries, np.array(scored_s))[1]
    covered_s = float(durations_s(record.scored(record.readings).time_s).sum())

    def figures(run: Relived) -> dict[str, float]:
        return {field: getattr(run.outcomes, field) for field in LEAST_DIFFERENCE}

    return {
        "controller": controller,
        "days": record.days,
        "start_s": record.start_s,
        "scored_s": scored_s,
        "therapy": record.therapy.to_json(),
        "sensor_percent": 100 * min(covered_s / (scored_s[1] - scored_s[0]), 1.0),
        "recorded_basal_percent": 100 * 3600 * recorded_h / (scored_s[1] - scored_s[0]),
        "low_events": lived.outcomes.low_events,
        "notices": comparison.notices,
        "outcomes": {
            field: difference(figures(lived)[field], [figures(run)[field] for run in runs.values()], least)
            for field, least in LEAST_DIFFERENCE.items()
        },
        "guesses": [{"strength": at[0], "curve": at[1], **figures(run)} for at, run in runs.items()],
        "parts_of_day": _parts_of_day(record.therapy.timezone, step_s, record.basal_u_per_h, rates),
        "stretches": _stretches(step_s, record.basal_u_per_h, rates),
        "glucose": {
            "time_s": record.readings.time_s.round().tolist(),
            "lived": record.readings.glucose_mg_dl.round(1).tolist(),
            "least": glucose.min(axis=0).round(1).tolist(),
            "most": glucose.max(axis=0).round(1).tolist(),
        },
        "basal": {
            "time_s": step_s.tolist(),
            "lived": record.basal_u_per_h.round(3).tolist(),
            "ours": central.basal_u_per_h.round(3).tolist(),
        },
    }


def difference(lived: float, guessed: Floats | list[float], least: float) -> dict[str, Any]:
    """`verdict` is more, less or same only if every guess says so, and is otherwise unsure."""
    lowest, highest = float(min(guessed)), float(max(guessed))
    said = {
        "more" if d >= least else "less" if d <= -least else "same" for d in (lowest - lived, highest - lived)
    }
    return {
        "lived": float(lived),
        "least": lowest,
        "most": highest,
        "verdict": said.pop() if len(said) == 1 else "unsure",
        "may_be_more": bool(highest - lived >= least),
    }


def _parts_of_day(timezone: str, step_s: Floats, lived: Floats, rates: Floats) -> list[dict[str, Any]]:
    """The mean basal rate in each three hours of the day."""
    parts = seconds_of_day(timezone, step_s) // PART_OF_DAY_S
    parts[:UNSCORED_STEPS] = -1
    return [
        {"from_h": round(part * PART_OF_DAY_S / 3600), "to_h": round((part + 1) * PART_OF_DAY_S / 3600)}
        | difference(
            lived[parts == part].mean(), rates[:, parts == part].mean(axis=1), LEAST_RATE_DIFFERENCE_U_PER_H
        )
        for part in np.unique(parts[UNSCORED_STEPS:]).tolist()
    ]


def _stretches(step_s: Floats, lived: Floats, rates: Floats) -> list[dict[str, Any]]:
    """The units of basal in the three-hour stretches that differ most under every guess."""
    window = np.full(STRETCH_STEPS, STEP_S / 3600)
    lived_u, *guessed = (np.convolve(each, window, "valid") for each in (lived, *rates))
    guessed_u = np.array(guessed)
    sure_u = np.maximum(guessed_u.min(axis=0) - lived_u, lived_u - guessed_u.max(axis=0))
    sure_u[:UNSCORED_STEPS] = 0
    found: list[dict[str, Any]] = []
    while len(found) < MOST_STRETCHES and sure_u[at := int(sure_u.argmax())] >= LEAST_STRETCH_DIFFERENCE_U:
        span = {"from_s": float(step_s[at]), "to_s": float(step_s[at] + STRETCH_STEPS * STEP_S)}
        found.append(span | difference(lived_u[at], guessed_u[:, at], LEAST_STRETCH_DIFFERENCE_U))
        sure_u[max(at - STRETCH_STEPS + 1, 0) : at + STRETCH_STEPS] = 0
    return sorted(found, key=lambda stretch: stretch["from_s"])
