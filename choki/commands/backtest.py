"""`choki backtest`."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from choki.file_options import AsJson, ColumnOption, DateOrderOption, Files, PersonOption, Timezone
from controller_core.errors import InvalidInput

if TYPE_CHECKING:
    from trials.backtest import Backtest


def command(
    files: Files,
    timezone: Timezone = None,
    date_order: DateOrderOption = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for plots of the errors and the Clarke grid.")
    ] = None,
    as_json: AsJson = False,
    column: ColumnOption = None,
    person: PersonOption = None,
) -> None:
    """Learn on the first 70% of one person's exports, and score forecasts on the rest."""
    from rich.console import Console
    from rich.progress import track

    from device_adapters.exports import read_exports

    export = read_exports(
        files, timezone, date_order=date_order, assume_utc=True, columns=column or (), person=person
    )

    from trials.backtest import backtest

    history = export.history if export.therapy is None else export.person()[0]
    console = Console(stderr=True)
    progress = partial(
        track, description="Forecasting", console=console, transient=True, disable=not console.is_terminal
    )
    result = backtest(history, export.therapy, export.timezone, progress)
    plots = [] if out is None else _plots(result, out)
    export.account.notices += result.notices
    print(*export.account.lines(), sep="\n", file=sys.stderr)
    if as_json:
        print(json.dumps(result.to_json() | export.account.to_json() | {"plots": plots}, indent=2))
    else:
        print(_text(result))
        print(f"Plots: {', '.join(plots)}" if plots else "Give --out DIR for plots.")


def _plots(result: "Backtest", folder: Path) -> list[str]:
    from trials.backtest.plots import write_plots

    try:
        return [str(path) for path in write_plots(result, folder)]
    except OSError as error:
        raise InvalidInput(
            "--out", f"cannot write to {folder} ({error.strerror}); give another folder"
        ) from None


def _text(result: "Backtest") -> str:
    from trials.backtest import HORIZONS_MIN

    def row(name: str, cells: list[str]) -> str:
        return f"{name:<28}" + "".join(f"{cell:>9}" for cell in cells)

    learned_days, scored_days = (
        (result.split_s - result.start_s) / 86400,
        (result.end_s - result.split_s) / 86400,
    )
    harmless = result.clarke_percent("adaptive")[:2].sum(axis=0)
    drop_mg_dl, lowers_percent = result.unit_effect
    return "\n".join(
        [
            f"\nLearned on {learned_days:.1f} days. Scored {len(result.time_s):,} forecasts over the next "
            f"{scored_days:.1f}.\n",
            row("RMSE in mg/dL", [f"{minutes} min" for minutes in HORIZONS_MIN]),
            *(
                row(f"  {name}", [f"{x:.1f}" for x in result.rmse_mg_dl(name)])
                for name in result.forecasts_mg_dl
            ),
            "adaptive",
            row("  inside its 80% band", [f"{share:.0f}%" for share in result.band_coverage_percent()]),
            row("  in Clarke zones A and B", [f"{share:.0f}%" for share in harmless]),
            f"\nOne more unit lowers the forecast by {drop_mg_dl:.0f} mg/dL at its peak; the therapy's ISF "
            f"is {result.therapy.isf_mg_dl_per_u.daily_mean():.0f}.",
            f"It lowers the two-hour forecast at {lowers_percent:.0f}% of the moments tried.",
        ]
    )
