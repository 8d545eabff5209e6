"""The arguments of the commands that read and write exports."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Files = Annotated[list[Path], typer.Argument(help="One person's exports: files, folders or zips.")]
Timezone = Annotated[
    str | None, typer.Option(help="The zone of local times, such as Europe/Rome.", metavar="ZONE")
]
DateOrderOption = Annotated[
    Literal["day-first", "month-first"] | None,
    typer.Option(help="How to read 01/02/2024, where the file does not settle it."),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        help="Which column holds the time, date, glucose, carbs, bolus, basal or person. Repeatable.",
        metavar="MEANING=HEADER",
    ),
]
PersonOption = Annotated[
    str | None, typer.Option(help="Whose rows to read, where a table holds several people.", metavar="ID")
]
Patient = Annotated[str, typer.Option(help="Whose records they are.", metavar="ID")]
Database = Annotated[
    str | None, typer.Option(help="A URL or a SQLite file. Default: the service's own file.", metavar="URL")
]
_ReportFolder = Annotated[
    Path | None, typer.Option(help="A folder for report.html and results.json.", metavar="DIR")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
