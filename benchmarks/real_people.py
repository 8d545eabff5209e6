"""Forecast errors on five real people: `python -m benchmarks.real_people [--held-out] [--samples DIR]`.

The forecaster is developed on three. The other two are scored only with --held-out, and reported apart.
"""

import argparse
import os
from pathlib import Path

import numpy as np

from device_adapters.exports import read_exports
from trials.backtest import HORIZONS_MIN, Backtest, backtest

DEVELOPMENT = {
    "AZT1D 05": ("azt1d_subject05.csv", "America/Phoenix"),
    "AZT1D 08": ("azt1d_subject08.csv", "America/Phoenix"),
    "T1D-UOM 2308": ("t1d_uom_2308.zip", "Europe/London"),
}
HELD_OUT = {
    "AZT1D 12": ("azt1d_subject12.csv", "America/Phoenix"),
    "T1D-UOM 2307": ("t1d_uom_2307.zip", "Europe/London"),
}
SAMPLES = Path(os.environ.get("CHOKI_SAMPLES", Path(__file__).resolve().parents[2] / "shared" / "samples"))
MODELS = ("adaptive", "prior", "arx", "persistence")


def row(name: str, results: list[Backtest]) -> str:
    """Means over people, each of whom counts the same."""

    def cell(values: np.ndarray, form: str) -> str:
        return " / ".join(format(value, form) for value in values)

    rmse = {model: np.mean([result.rmse_mg_dl(model) for result in results], axis=0) for model in MODELS}
    effect, isf = np.mean(
        [
            (result.unit_effect.peak_drop_mg_dl, result.therapy.isf_mg_dl_per_u.daily_mean())
            for result in results
        ],
        axis=0,
    )
    cells = [
        name,
        f"{sum(len(result.time_s) for result in results):,}",
        *(cell(rmse[model], ".1f") for model in MODELS),
        cell(100 * (rmse["adaptive"] / rmse["arx"] - 1), "+.1f"),
        cell(np.mean([result.band_coverage_percent() for result in results], axis=0), ".0f"),
        f"{effect:.0f} ({isf:.0f})",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--held-out", action="store_true", help="also score the two people who are held out")
    parser.add_argument(
        "--samples", type=Path, default=SAMPLES, help="the folder that holds the people's files"
    )
    options = parser.parse_args()
    groups = {"development": DEVELOPMENT} | ({"held out": HELD_OUT} if options.held_out else {})
    names = [name for people in groups.values() for name, _ in people.values()]
    if absent := [name for name in names if not (options.samples / name).exists()]:
        print(f"Skipped: {', '.join(absent)} not found in {options.samples}; give --samples DIR.")
        return
    print(
        f"RMSE in mg/dL at {' / '.join(map(str, HORIZONS_MIN))} minutes, on the last 30% of each history.\n"
    )
    columns = (
        "person",
        "forecasts",
        *MODELS,
        "adaptive vs arx, %",
        "in 80% band, %",
        "1 U, mg/dL (ISF by rule)",
    )
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    everyone = []
    for group, people in groups.items():
        for person, (name, timezone) in people.items():
            everyone.append(
                backtest(read_exports([options.samples / name], timezone).history, None, timezone)
            )
            print(row(person, everyone[-1:]), flush=True)
        print(row(f"**{group}**", everyone[-len(people) :]))
    if options.held_out:
        print(row("**all five**", everyone))


if __name__ == "__main__":
    main()
