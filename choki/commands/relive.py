"""`choki relive`: the last days of a real history, lived again under each controller."""

import json
from typing import Annotated

import typer

from choki.commands.trial import _split
from choki.file_options import (
    AsJson,
    ColumnOption,
    DateOrderOption,
    Files,
    PersonOption,
    Timezone,
    _ReportFolder,
)
from choki.folders import check_writable


def command(
    files: Files,
    controller: Annotated[
        list[str] | None,
        typer.Option(
            help="adaptive, paper, constant, oref0, oref0-smb, or simglucose's module:Class. Repeatable.",
            show_default="adaptive",
            metavar="NAME",
        ),
    ] = None,
    strength: Annotated[
        list[float] | None,
        typer.Option(
            help="A unit's peak effect, as a multiple of 1800 over the daily units. Repeatable.",
            show_default="0.6, 1 and 1.5, and a faster and a slower curve",
            metavar="X",
        ),
    ] = None,
    days: Annotated[int, typer.Option(help="Days to live again. The first 12 hours are not scored.")] = 7,
    learn_days: Annotated[
        int, typer.Option(help="Earlier days to learn from, at most; 0 shows day one.", min=0, max=28)
    ] = 28,
    timezone: Timezone = None,
    date_order: DateOrderOption = None,
    out: _ReportFolder = None,
    as_json: AsJson = False,
    column: ColumnOption = None,
    person: PersonOption = None,
) -> None:
    """Estimate how the last days of one person's exports would have gone under each controller."""
    from device_adapters.exports import read_exports
    from trials.arms import arm_named
    from trials.progress import progress_on_stderr
    from trials.relive import last_days
    from trials.relive._compare import USUAL_GUESSES, compare
    from trials.relive._effect import check_strength
    from trials.relive._replay import LIVED
    from trials.relive._words import print_comparison
    from trials.report.folder import replacing
    from trials.report.words import printable

    guesses = [(check_strength(each), "usual") for each in dict.fromkeys(strength or ())] or USUAL_GUESSES
    names = dict.fromkeys(_split(controller or ["adaptive"]))
    arms = [arm_named(name, person_boluses=True) for name in names if name != LIVED]
    export = read_exports(
        files, timezone, date_order=date_order, assume_utc=True, columns=column or (), person=person
    )
    history = export.history if export.therapy is None else export.person()[0]
    record = last_days(history, days, export.timezone, export.therapy)
    if out is not None:
        check_writable(out)
    with progress_on_stderr() as progress:
        comparison = compare(record, arms, guesses, learn_days, progress)

    text = json.dumps(comparison.to_json() | {"account": export.account.to_json()}, indent=1, allow_nan=False)
    notes = [*export.account.lines(), *map(printable, comparison.notices)]
    if out is not None:  # first, so that a closed pipe cannot lose it
        from trials.relive._page import page

        with replacing(out / "results.json") as file:
            file.write(text)
        with replacing(out / "report.html") as file:
            file.write(page(comparison, notes))
    typer.echo("\n".join(notes), err=True)
    if as_json:
        typer.echo(text)
    else:
        print_comparison(comparison)
    last = (
        f"Report: {printable(str(out / 'report.html'))}" if out else "Give --out DIR for a report with plots."
    )
    typer.echo(last, err=True)
