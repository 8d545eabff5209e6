"""A backtest as pictures."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller_core.local_time import DAY_S
from trials.backtest import clarke
from trials.backtest.scores import HORIZONS_MIN, Backtest

COLOURS = {
    "adaptive": "#0072b2",
    "prior": "#56b4e9",
    "arx": "#e69f00",
    "ridge": "#d55e00",
    "persistence": "#888888",
}
ZONE_COLOURS = np.array(["#009e73", "#56b4e9", "#e69f00", "#d55e00", "#000000"])
ZONE_LABELS = {"A": [(370, 380)], "B": [(290, 375), (375, 250)], "C": [(160, 375), (168, 12)]}
ZONE_LABELS |= {"D": [(25, 125), (375, 120)], "E": [(25, 375), (375, 25)]}
GRID_MG_DL = 410
DAYS_SHOWN = 2


def write_plots(result: Backtest, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    figures = {folder / "errors.png": _errors(result), folder / "clarke.png": _clarke(result)}
    for path, figure in figures.items():
        figure.savefig(path, dpi=110)
    return list(figures)


def _errors(result: Backtest) -> Figure:
    figure = Figure((12, 7.5), layout="constrained")
    axes = figure.subplot_mosaic([["rmse", *map(str, HORIZONS_MIN)], ["trace"] * 4])
    reach = np.percentile(np.abs(result.forecasts_mg_dl["persistence"] - result.actual_mg_dl), 99) + 10
    edges = np.arange(-round(reach / 10) * 10 - 5.5, reach + 10, 10)
    for model, forecasts in result.forecasts_mg_dl.items():
        axes["rmse"].plot(HORIZONS_MIN, result.rmse_mg_dl(model), "o-", color=COLOURS[model], label=model)
        for minutes, errors in zip(HORIZONS_MIN, (forecasts - result.actual_mg_dl).T, strict=True):
            shares = 100 * np.histogram(errors, edges)[0] / len(errors)
            axes[str(minutes)].plot(edges[:-1] + 5, shares, color=COLOURS[model])
            axes[str(minutes)].set(
                title=f"{minutes} min ahead", xlabel="forecast − reading (mg/dL)", ylim=(0, None)
            )
            axes[str(minutes)].autoscale(axis="y")
    axes[str(HORIZONS_MIN[0])].set_ylabel("forecasts (%)")
    axes["rmse"].set(
        title="RMSE", xlabel="minutes ahead", ylabel="mg/dL", xticks=HORIZONS_MIN, ylim=(0, None)
    )
    axes["rmse"].legend(frameon=False)
    _trace(result, axes["trace"], column=1)
    for panel in axes.values():
        panel.spines[["top", "right"]].set_visible(False)
    return figure


def _trace(result: Backtest, axes: Axes, column: int) -> None:
    shown = result.time_s < result.time_s[0] + DAYS_SHOWN * DAY_S
    hours = (result.time_s[shown] - result.time_s[0]) / 3600
    gaps = np.flatnonzero(np.diff(hours) > 0.5) + 1
    hours = np.insert(hours, gaps, np.nan)
    actual, mean, low, high = (
        np.insert(values[shown, column], gaps, np.nan)
        for values in (result.actual_mg_dl, result.forecasts_mg_dl["adaptive"], *result.band_mg_dl)
    )
    axes.fill_between(hours, low, high, color=COLOURS["adaptive"], alpha=0.18, linewidth=0, label="80% band")
    axes.plot(hours, mean, color=COLOURS["adaptive"], label=f"adaptive, {HORIZONS_MIN[column]} min before")
    axes.plot(hours, actual, ".", color="black", markersize=3, label="reading")
    axes.set(xlabel="hours into the scored part", ylabel="glucose (mg/dL)")
    axes.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1.0))


def _clarke(result: Backtest) -> Figure:
    figure = Figure((13, 5.3), layout="compressed")
    figure.suptitle("Clarke error grid of adaptive")
    steps = np.arange(0.25, GRID_MG_DL, 0.5)
    grid = clarke.zones(*np.meshgrid(steps, steps))
    shares = result.clarke_percent("adaptive")
    for column, axes in enumerate(figure.subplots(1, len(HORIZONS_MIN), sharey=True)):
        actual, forecast = result.actual_mg_dl[:, column], result.forecasts_mg_dl["adaptive"][:, column]
        axes.scatter(
            actual, forecast, 4, ZONE_COLOURS[clarke.zones(actual, forecast)], alpha=0.5, linewidths=0
        )
        for zone, letter in enumerate(clarke.ZONES):
            axes.contour(steps, steps, grid == zone, [0.5], colors="#444444", linewidths=0.6)
            for place in ZONE_LABELS[letter]:
                axes.text(*place, letter, ha="center", va="center", weight="bold")
        listed = "  ".join(
            f"{zone} {share:.1f}%" for zone, share in zip(clarke.ZONES, shares[:, column], strict=True)
        )
        axes.set_title(f"{HORIZONS_MIN[column]} min ahead\n{listed}", fontsize=10)
        axes.set(xlabel="reading (mg/dL)", xlim=(0, GRID_MG_DL), ylim=(0, GRID_MG_DL), aspect="equal")
    figure.axes[0].set_ylabel("forecast (mg/dL)")
    return figure
