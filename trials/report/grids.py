"""Figures with a point for each person or comparison: the GRI grid, the CVGA grid and paired differences."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from controller_core.outcomes import CVGA_ZONES, Outcomes
from trials.report import words
from trials.report.canvas import FAINT, colour, marker, sheet
from trials.report.scores import Difference

_ZONE_COLOURS = {"A": "#d9f0e1", "B": "#eef5d9", "C": "#fdf3d0", "D": "#fde2cc", "E": "#f9d3d3"}
# The grid's zones are drawn as equal squares, with these glucose values on their edges.
_CVGA_LOW_EDGES_MG_DL, _CVGA_HIGH_EDGES_MG_DL = (110, 90, 70, 50), (110, 180, 300, 400)
_FOREST = ("gri", "in_range", "below_70", "below_54")


def risk_grids(cohorts: Mapping[str, Sequence[Outcomes]]) -> Figure:
    figure, ((gri, cvga),) = sheet(4.6, 1, 2)
    figure.subplots_adjust(wspace=0.18)
    _gri_zones(gri, [person for people in cohorts.values() for person in people])
    _cvga_zones(cvga)
    points = []
    for index, people in enumerate(cohorts.values()):
        look = {"color": colour(index), "marker": marker(index), "linestyle": "", "clip_on": False}
        look |= {"markersize": 5 if len(people) < 200 else 2, "alpha": 0.75, "markeredgewidth": 0}
        points += gri.plot([p.gri_low for p in people], [p.gri_high for p in people], **look)
        across = np.interp([p.cvga_low_mg_dl for p in people], _CVGA_LOW_EDGES_MG_DL[::-1], (3, 2, 1, 0))
        up = np.interp([p.cvga_high_mg_dl for p in people], _CVGA_HIGH_EDGES_MG_DL, (0, 1, 2, 3))
        cvga.plot(across, up, **look)
    if len(cohorts) > 1:
        gri.legend(points, [words.printable(name) for name in cohorts], loc="upper right", frameon=True)
    return figure


def _gri_zones(axes: Axes, people: Sequence[Outcomes]) -> None:
    """GRI is 3 times the low component plus 1.6 times the high one, so its zones lie between diagonals."""
    right = max(30.0, 1.05 * max(person.gri_low for person in people))
    top = max(60.0, 1.05 * max(person.gri_high for person in people))
    axes.set_facecolor(_ZONE_COLOURS["E"])
    for zone, gri in zip("DCBA", (80, 60, 40, 20), strict=True):
        axes.fill([0, gri / 3, 0], [0, 0, gri / 1.6], facecolor=_ZONE_COLOURS[zone], edgecolor="white")
    for zone, gri in zip("ABCDE", (10, 30, 50, 70, 90), strict=True):
        axes.text(gri / 6, gri / 3.2, zone, color=FAINT, ha="center", va="center", fontsize=11)
    axes.set(xlim=(0, right), ylim=(0, top), title="Glycaemia risk index (GRI)")
    axes.set(xlabel="low component, %", ylabel="high component, %")


def _cvga_zones(axes: Axes) -> None:
    for across, column in enumerate(CVGA_ZONES):
        for up, zone in enumerate(column):
            axes.add_patch(
                Rectangle((across, up), 1, 1, facecolor=_ZONE_COLOURS[zone[-1]], edgecolor="white")
            )
            axes.text(across + 0.04, up + 0.95, zone, color=FAINT, va="top")
    axes.set_xticks(range(4), ("≥110", "90", "70", "≤50"))
    axes.set_yticks(range(4), ("≤110", "180", "300", "≥400"))
    axes.set(xlim=(0, 3), ylim=(0, 3), title="Control-variability grid (CVGA)")
    axes.set(xlabel="2.5th percentile, mg/dL", ylabel="97.5th percentile, mg/dL")


def forest(rows: Sequence[Difference]) -> Figure:
    """One pair of controllers: a row for each scenario, a panel for each outcome."""
    figure, (panels,) = sheet(0.9 + 0.28 * len(rows), 1, len(_FOREST), left_in=1.5, sharey=True)
    for axes, field in zip(panels, _FOREST, strict=True):
        axes.axvline(0, color=FAINT, linewidth=0.8)
        for place, row in enumerate(rows):
            interval = row.intervals[field]
            if interval.low is not None:
                axes.plot([interval.low, interval.high], [place, place], color=colour(0), linewidth=1.5)
            fill = colour(0) if interval.excludes_zero else "white"
            axes.plot(
                interval.mean, place, "o" if row.scenario else "D", color=colour(0), markerfacecolor=fill
            )
        better = "higher" if field == "in_range" else "lower"
        axes.set(title=words.MEASURES[field].label, xlabel=f"points; {better} is better")
    names = [words.printable(row.scenario or words.ALL_SCENARIOS)[:22] for row in rows]
    panels[0].set_yticks(range(len(rows)), names)
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    return figure
