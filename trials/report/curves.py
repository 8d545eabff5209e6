"""Figures over time: a cohort's days, and the daily profile."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller_core.daily_profile import PERCENTS, DailyProfile
from controller_core.records import Floats
from trials.report.canvas import colour, glucose_axis, sheet
from trials.report.words import printable
from trials.results import STEPS_PER_DAY, Trace

_MAX_POINTS = 900


def over_time(cohorts: Mapping[str, Sequence[Trace]]) -> Figure:
    """A column for each controller: glucose above, and basal as a multiple of the person's schedule below."""
    figure, grid = sheet(4.2, 2, len(cohorts), sharex=True, sharey="row", height_ratios=(5, 2))
    highest_mg_dl = highest_share = 0.0
    for index, (controller, traces) in enumerate(cohorts.items()):
        steps = len(traces[0].glucose_mg_dl)
        stride = math.ceil(steps * len(cohorts) / _MAX_POINTS)
        day = np.arange(0, steps, stride) / STEPS_PER_DAY
        glucose = np.percentile([trace.glucose_mg_dl[::stride] for trace in traces], PERCENTS, axis=0)
        share = np.percentile([_share_of_schedule(trace, stride) for trace in traces], PERCENTS, axis=0)
        _bands(grid[0, index], day, glucose, index)
        _bands(grid[1, index], day, share, index)
        grid[0, index].set_title(printable(controller))
        grid[1, index].axhline(1, color="black", linewidth=0.5, linestyle=":")
        grid[1, index].set(xlabel="day", xlim=(0, steps / STEPS_PER_DAY))
        highest_mg_dl, highest_share = max(highest_mg_dl, glucose.max()), max(highest_share, share.max())
    for axes in grid[0]:
        glucose_axis(axes, highest_mg_dl)
    grid[0, 0].set_ylabel("glucose, mg/dL")
    grid[1, 0].set(ylabel="basal / scheduled", ylim=(0, max(2.0, 1.05 * highest_share)))
    return figure


def profiles(by_name: Mapping[str, DailyProfile]) -> Figure:
    figure, (row,) = sheet(3.0, 1, len(by_name), sharey=True)
    highest_mg_dl = max(np.nan_to_num(profile.glucose_mg_dl).max() for profile in by_name.values())
    hours = range(0, 25, 3 if len(by_name) < 3 else 6)
    for index, (axes, (name, profile)) in enumerate(zip(row, by_name.items(), strict=True)):
        _bands(axes, profile.hour, profile.glucose_mg_dl, index)
        glucose_axis(axes, highest_mg_dl)
        axes.set(title=printable(name), xlim=(0, 24), xlabel="hour of the day", xticks=hours)
    row[0].set_ylabel("glucose, mg/dL")
    return figure


def _share_of_schedule(trace: Trace, stride: int) -> Floats:
    """Averaged over each stride, so that thinning hides no insulin."""
    starts = np.arange(0, len(trace.basal_u_per_h), stride)
    mean_u_per_h = np.add.reduceat(trace.basal_u_per_h, starts) / np.diff(
        starts, append=len(trace.basal_u_per_h)
    )
    return mean_u_per_h / trace.therapy.basal_u_per_h.daily_mean()


def _bands(axes: Axes, x: Floats, percentiles: Floats, index: int) -> None:
    axes.fill_between(x, percentiles[0], percentiles[4], color=colour(index), alpha=0.16, linewidth=0)
    axes.fill_between(x, percentiles[1], percentiles[3], color=colour(index), alpha=0.3, linewidth=0)
    axes.plot(x, percentiles[2], color=colour(index), linewidth=1.4)
