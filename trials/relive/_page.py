"""The HTML report on a relived history."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.figure import Figure

from controller_core.daily_profile import daily_profile
from controller_core.decision import STEP_S
from controller_core.local_time import DAY_S, seconds_of_day
from controller_core.outcomes import SLOWEST_CADENCE_S
from controller_core.records import Floats
from trials.relive import _words
from trials.relive._compare import Comparison
from trials.relive._record import UNSCORED_STEPS
from trials.relive._replay import LIVED, Relived
from trials.report import curves, strips, words
from trials.report.canvas import FAINT, colour, drawn, glucose_axis, sheet
from trials.report.page import MAX_DAYS_DRAWN, _day, _days, _render
from trials.results import STEPS_PER_DAY

# Of a longer record, the figure of each controller shows this many last days, so that it stays legible.
_DAYS_IN_FIGURE = 14


def page(comparison: Comparison, notes: Sequence[str]) -> str:
    record, zone = comparison.record, comparison.record.therapy.timezone
    central = [runs[comparison.central] for runs in comparison.runs.values()]
    scored = {run.controller: record.scored(run.readings) for run in central}
    clock_s = seconds_of_day(zone, scored[LIVED].time_s)
    profiles = {name: daily_profile(clock_s, readings.glucose_mg_dl) for name, readings in scored.items()}
    days = _days(record.readings, zone)[-MAX_DAYS_DRAWN:]
    return _render(
        "relive.html",
        comparison=comparison,
        say=_words,
        figures={name: drawn(_side_by_side, comparison, name) for name in comparison.controllers},
        profiles=drawn(curves.profiles, profiles),
        days=[_strip(central, day, part) for day, part in days],
        notes=notes,
    )


def _side_by_side(comparison: Comparison, controller: str) -> Figure:
    """Glucose as lived and under the controller, with the span of all guesses; and both basal rates."""
    record, runs = comparison.record, comparison.runs[controller]
    figure, ((glucose,), (basal,)) = sheet(4.0, 2, sharex=True, height_ratios=(3, 1))
    time_s, step_s = record.readings.time_s, _step_times_s(comparison.lived)
    gaps = np.flatnonzero(np.diff(time_s) > 2 * SLOWEST_CADENCE_S) + 1

    def broken(values: Floats) -> Floats:
        return np.insert(values, gaps, np.nan)

    index = list(comparison.runs).index(controller)
    estimates = np.array([run.readings.glucose_mg_dl for run in runs.values()])
    span = broken(estimates.min(axis=0)), broken(estimates.max(axis=0))
    glucose.fill_between(broken(time_s), *span, color=colour(index), alpha=0.25, linewidth=0)
    for run, ink in ((comparison.lived, colour(0)), (runs[comparison.central], colour(index))):
        label = words.printable(run.controller)
        glucose.plot(broken(time_s), broken(run.readings.glucose_mg_dl), color=ink, linewidth=1, label=label)
    rates = runs[comparison.central].basal_u_per_h
    basal.fill_between(step_s, rates, step="post", color=colour(index), alpha=0.6, linewidth=0)
    basal.step(step_s, record.basal_u_per_h, where="post", color=colour(0), linewidth=0.9)
    glucose_axis(glucose, max(estimates.max(), record.readings.glucose_mg_dl.max()))
    glucose.set_ylabel("glucose, mg/dL")
    glucose.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, borderaxespad=0)
    for axes in (glucose, basal):
        axes.axvspan(record.start_s, step_s[UNSCORED_STEPS], color=FAINT, alpha=0.13, linewidth=0)
        axes.grid(axis="x", color=FAINT, alpha=0.25, linewidth=0.6)
    shown_s = step_s[-_DAYS_IN_FIGURE * STEPS_PER_DAY :]
    midnights_s = shown_s[seconds_of_day(record.therapy.timezone, shown_s) < STEP_S]
    zone = ZoneInfo(record.therapy.timezone)
    basal.set_xticks(
        midnights_s, [f"{datetime.fromtimestamp(at_s, zone):%a %d}" for at_s in midnights_s], ha="left"
    )
    basal.set(ylabel="basal, U/h", xlim=(shown_s[0], shown_s[-1]), ylim=(0, None))
    return figure


def _strip(runs: Sequence[Relived], day: date, part: slice) -> dict[str, Any]:
    record, step_s = runs[0].record, _step_times_s(runs[0])
    zone, time_s = record.therapy.timezone, record.readings.time_s[part]
    clock_s = seconds_of_day(zone, time_s)
    across = (step_s - time_s[0] + clock_s[0]) / DAY_S
    today = (across >= 0) & (across < 1)
    entries = [_day(day, run.readings[part], clock_s) for run in runs]
    for entry, run in zip(entries, runs, strict=True):
        of_maximum = run.basal_u_per_h[today] / record.therapy.max_basal_u_per_h
        entry["lines"][0]["basal"] = strips.basal_path(across[today], of_maximum) if today.any() else ""
    lines = [entry["lines"][0] for entry in entries]
    return entries[0] | {"meals": across[today & (record.carbs_g > 0)], "lines": lines}


def _step_times_s(run: Relived) -> Floats:
    return run.record.start_s + STEP_S * np.arange(len(run.basal_u_per_h))
