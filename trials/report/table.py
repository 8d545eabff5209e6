"""Outcomes in the terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller_core.outcomes import Outcomes
from trials.report import words
from trials.report.scores import CONFIDENCE, by_pair, differences, summaries
from trials.results import TrialResult

_SHOWN = ("in_range", "below_54", "below_70", "above_180", "above_250", "gri", "mean_mg_dl")
_SHOWN_IF_WIDE = ("cv_percent", "low_events", "daily_insulin_u")
_COMPARED = ("gri", "in_range", "below_70")
_MISSED = "! misses its consensus target"


def print_table(result: TrialResult, console: Console | None = None) -> None:
    """Prints the means over people, and the paired differences if there are several controllers."""
    console = console or Console()
    table = _means(result, _SHOWN + _SHOWN_IF_WIDE)
    if _full_width(table, console) > console.width:
        table = _means(result, _SHOWN)
    cohort = len({trace.patient for trace in result.traces}) > 1
    console.print(Text("Means over " * cohort + words.protocol(result), "bold"))
    _print_whole(table, console)
    console.print(Text(_MISSED, "dim"))
    for (controller, baseline), rows in by_pair(differences(result)).items():
        table = _table(["scenario"], _COMPARED)
        for row in rows:
            intervals = [row.intervals[field] for field in _COMPARED]
            cells = (Text(words.interval_text(i), "bold" if i.excludes_zero else "") for i in intervals)
            table.add_row(_name(row.scenario or words.ALL_SCENARIOS), *cells)
        title = f"{controller} minus {baseline}" + f", with {CONFIDENCE:.0%} confidence intervals" * cohort
        console.print(Text("\n" + words.printable(title), "bold"), soft_wrap=True)
        _print_whole(table, console)


def print_outcomes(outcomes: Outcomes, console: Console | None = None) -> None:
    """Prints one person's outcomes, one to a line."""
    table = Table("outcome", "value", "unit", "target", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.columns[1].justify = "right"
    for field, measure in words.MEASURES.items():
        if (value := getattr(outcomes, field)) is not None:
            target = words.TARGET_OF.get(field)
            verdict = (
                f"{words.target_text(target)}: {'met' if target.met_by(value) else 'missed'}"
                if target
                else ""
            )
            style = "yellow" if words.misses_target(field, value) else ""
            table.add_row(measure.label, words.number(field, value), measure.unit, verdict, style=style)
    (console or Console()).print(table)


def _means(result: TrialResult, fields: Sequence[str]) -> Table:
    table = _table(["scenario", "controller"], fields)
    previous: str | None = ""
    for row in summaries(result):
        first = row.scenario != previous
        if first and (row.scenario is None or len(result.controllers) > 1):
            table.add_section()
        cells = (_cell(field, row.means[field]) for field in fields)
        table.add_row(
            _name((row.scenario or words.ALL_SCENARIOS) if first else ""), _name(row.controller), *cells
        )
        previous = row.scenario
    return table


def _table(names: Sequence[str], fields: Sequence[str]) -> Table:
    table = Table(*names, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for measure in map(words.MEASURES.__getitem__, fields):
        table.add_column(f"{measure.short}\n{measure.unit}", justify="right")
    return table


def _cell(field: str, value: float) -> Text:
    missed = words.misses_target(field, value)
    return Text(("!" if missed else "") + words.number(field, value), "yellow" if missed else "")


def _name(text: str) -> Text:
    return Text(words.printable(text))


def _full_width(table: Table, console: Console) -> int:
    return console.measure(table, options=console.options.update_width(10_000)).maximum


def _print_whole(table: Table, console: Console) -> None:
    """A long line is better than a figure cut short."""
    table.width = _full_width(table, console)
    console.print(table, crop=False)
