"""`choki reproduce`: the experiments of arXiv:2401.17157, beside its published figures."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from choki.folders import check_writable


def command(
    out: Annotated[Path | None, Option(help="A folder for the figures, the tables and the JSON.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
    patients: Annotated[str, Option(help="adults, or names such as adult#001,adult#002.")] = "adults",
    run: Annotated[
        list[str] | None,
        Option(help="Only this run, such as limit or adaptive. Repeatable."),
    ] = None,
    future_work: Annotated[
        bool,
        Option("--future-work", help="Also run the other insulin curves, online data and parts of the day."),
    ] = False,
    days: Annotated[int, Option(min=1, max=366, help="Days of each trial.")] = 3,
    seed: Annotated[int, Option(help="The same seed gives the same results.")] = 1,
    assignments: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="A setting of `choki identify --list-settings`. Repeatable."
        ),
    ] = None,
) -> None:
    """Run the paper's experiments on simglucose's adults, and set them beside its figures. Takes minutes."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from trials.cohort import select_patients
    from trials.paper.document import to_json
    from trials.paper.identify import Recipe
    from trials.paper.report import write_report
    from trials.paper.reproduce import reproduce, select_runs
    from trials.paper.tables import tables
    from trials.progress import progress_on_stderr

    names, runs = select_patients(patients), select_runs(run or [], future_work)
    recipe = Recipe.from_assignments(assignments or [])
    if out is not None:
        check_writable(out)
    with progress_on_stderr() as progress:
        found = reproduce(names, runs, days, seed, recipe, progress)
    document = to_json(found)
    if as_json:
        print(json.dumps(document, allow_nan=False))
    else:
        console = Console(markup=False, highlight=False)
        for title, header, rows in tables(document):
            first = Column(header[0], overflow="fold", min_width=min(max(len(row[0]) for row in rows), 30))
            others = [Column(name, justify="right", overflow="fold") for name in header[1:]]
            table = Table(first, *others, box=box.SIMPLE_HEAD, padding=0, show_edge=False)
            for row in rows:
                table.add_row(*row)
            console.print(title, style="bold")
            console.print(table, "")
    if out is not None:
        print(f"Report: {write_report(found, document, out)}", file=sys.stderr)
