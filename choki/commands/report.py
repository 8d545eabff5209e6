"""`choki report`: glucose outcomes of device exports."""

import json

import typer

from choki.file_options import (
    AsJson,
    ColumnOption,
    DateOrderOption,
    Files,
    PersonOption,
    Timezone,
    _ReportFolder,
)


def command(
    files: Files,
    timezone: Timezone = None,
    date_order: DateOrderOption = None,
    out: _ReportFolder = None,
    as_json: AsJson = False,
    column: ColumnOption = None,
    person: PersonOption = None,
) -> None:
    """Glucose outcomes of device exports, with no database."""
    from controller_core.outcomes import reportable, sensor_outcomes
    from device_adapters.exports import read_exports
    from trials.report import words
    from trials.report.document import FORMAT_VERSION
    from trials.report.folder import replacing
    from trials.report.table import print_outcomes

    export = read_exports(
        files, timezone, date_order=date_order, assume_utc=True, columns=column or (), person=person
    )
    readings, notes = reportable(export.history.readings), export.account.lines()
    outcomes = sensor_outcomes(export.history.readings)
    document = {"version": FORMAT_VERSION, **outcomes.to_json(), "timezone": export.timezone}
    text = json.dumps({**document, "account": export.account.to_json()}, indent=1)
    if out is not None:
        from trials.report.page import person_page

        with replacing(out / "report.html") as file:
            file.write(person_page(export.history.readings, outcomes, export.timezone, notes))
        with replacing(out / "results.json") as file:
            file.write(text)
        notes.append(f"Wrote {words.printable(str(out / 'report.html'))}")
    typer.echo("\n".join(notes), err=True)
    if as_json:
        typer.echo(text)
    else:
        typer.echo(f"{words.period(readings, export.timezone)}: {words.coverage(outcomes)}\n")
        print_outcomes(outcomes)
