"""The paper's figures, drawn from a reproduction."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np
from matplotlib.figure import Figure

from controller_core.outcomes import outcomes
from controller_core.paper.insulin_limit import share_left
from controller_core.paper.narx import PMOL_MIN_PER_U_H
from controller_core.paper.settings import InsulinCurve
from trials.paper.reproduce import Person
from trials.report.canvas import FAINT, colour, glucose_axis, sheet
from trials.results import STEP_MIN, Trace

Cohorts = Mapping[str, Sequence[Trace]]
_PROBES = ("a) no basal", "b) reference basal", "c) more basal", "d) a meal and no basal")
_BANDS = ("#8c1420", "#ec5a4f", "#58b884", "#f6d55c", "#dd8425")


def probes(people: Sequence[Person]) -> Figure:
    figure, (panels,) = sheet(3.0, 1, len(_PROBES), sharey=True)
    for index, (axes, title) in enumerate(zip(panels, _PROBES, strict=True)):
        for probe in (person.probes[index] for person in people):
            minutes = STEP_MIN * np.arange(len(probe.glucose_mg_dl))
            axes.plot(
                minutes, probe.glucose_mg_dl, "-" if probe.passed else "--", color=colour(not probe.passed)
            )
        axes.set(title=title, xlabel="minutes")
    panels[0].set_ylabel("forecast, mg/dL")
    return figure


def insulin_curves(people: Sequence[Person]) -> Figure:
    figure, ((axes,),) = sheet(3.0)
    age_min = np.arange(len(people[0].bolus_left), dtype=np.float64) * STEP_MIN
    bodies = axes.plot(age_min / 60, np.transpose([p.bolus_left for p in people]), color=FAINT, linewidth=0.5)
    bodies[0].set_label("simulated people")
    for index, curve in enumerate(get_args(InsulinCurve)):
        left = share_left(age_min, replace(people[0].model.settings, insulin_curve=curve))
        axes.plot(age_min / 60, left, color=colour((0, 1, 4)[index]), linewidth=2, label=curve)
    axes.set(xlabel="hours after a bolus", ylabel="share left", xlim=(0, age_min[-1] / 60))
    axes.legend()
    return figure


def each_person(traces: Sequence[Trace]) -> Figure:
    figure, ((glucose,), (basal,)) = sheet(5.0, 2, 1, sharex=True)
    for trace in traces:
        glucose.plot(_hours(trace), trace.glucose_mg_dl, linewidth=0.8)
        basal.plot(_hours(trace), trace.basal_u_per_h * PMOL_MIN_PER_U_H, linewidth=0.6)
    meals = _hours(traces[0])[traces[0].carbs_g > 0]
    glucose.plot(meals, np.full(len(meals), 12), "k^", markersize=4)
    glucose_axis(glucose, max(trace.glucose_mg_dl.max() for trace in traces))
    glucose.set_ylabel("glucose, mg/dL")
    basal.set(xlabel="hours", ylabel="basal, pmol/min", xlim=(0, 24 * traces[0].days), ylim=(0, None))
    return figure


def mean_and_sd(cohorts: Cohorts) -> Figure:
    figure, ((axes,),) = sheet(3.2)
    highest_mg_dl = 0.0
    for index, (name, traces) in enumerate(cohorts.items()):
        glucose, hours = np.array([trace.glucose_mg_dl for trace in traces]), _hours(traces[0])
        mean, sd = glucose.mean(axis=0), glucose.std(axis=0)
        axes.fill_between(hours, mean - sd, mean + sd, color=colour(index), alpha=0.13, linewidth=0)
        axes.plot(hours, mean, color=colour(index), linewidth=1.2, label=name)
        axes.set(xlabel="hours", ylabel="glucose, mg/dL", xlim=(0, 24 * traces[0].days))
        highest_mg_dl = max(highest_mg_dl, (mean + sd).max())
    glucose_axis(axes, highest_mg_dl)
    axes.legend(ncols=len(cohorts), loc="lower left")
    return figure


def time_in_ranges(cohorts: Cohorts) -> Figure:
    figure, (panels,) = sheet(3.2, 1, len(cohorts), left_in=1.2, sharey=True)
    for axes, (name, traces) in zip(panels, cohorts.items(), strict=True):
        scores = [outcomes(trace.glucose_mg_dl) for trace in traces]
        edges = np.array(
            [(0, s.below_54, s.below_70, 100 - s.above_180, 100 - s.above_250, 100) for s in scores]
        )
        for band, shade in enumerate(_BANDS):
            widths = edges[:, band + 1] - edges[:, band]
            axes.barh([trace.patient for trace in traces], widths, left=edges[:, band], color=shade)
        axes.set(title=name, xlabel="% of time", xlim=(0, 100))
    panels[0].invert_yaxis()
    return figure


def _hours(trace: Trace) -> np.ndarray:
    return (trace.time_s - trace.start_s) / 3600
