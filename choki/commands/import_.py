"""`choki import`."""

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from choki.file_options import (
    AsJson,
    ColumnOption,
    Database,
    DateOrderOption,
    Patient,
    PersonOption,
    Timezone,
)
from controller_core.errors import InvalidInput

if TYPE_CHECKING:
    from device_adapters.exports.account import Day

_DAYS_SHOWN = 14


def command(
    files: Annotated[
        list[Path] | None, typer.Argument(help="One person's exports: files, folders or zips.")
    ] = None,
    timezone: Timezone = None,
    date_order: DateOrderOption = None,
    patient: Patient = "default",
    database: Database = None,
    as_json: AsJson = False,
    column: ColumnOption = None,
    person: PersonOption = None,
    list_: Annotated[bool, typer.Option("--list", help="Show the patient's imports.")] = False,
    undo: Annotated[
        str | None, typer.Option(help="Take back an import, by its number in --list.", metavar="IMPORT")
    ] = None,
) -> None:
    """Store one person's exports: all of them or nothing, and nothing twice."""
    from rich.console import Console

    from choki._import_log import list_imports, undo_import
    from choki.importing import KINDS, import_export
    from device_adapters.exports import read_exports
    from device_adapters.exports.account import counted
    from service.store.record import check_id
    from service.store.store import Store
    from trials.report.words import printable

    check_id("--patient", patient)
    if bool(files) + list_ + (undo is not None) != 1:
        raise InvalidInput(
            "import", "give files to import, or --list, or --undo IMPORT, and only one of them"
        )
    if not files:
        with Store(database, create=False) as store:
            answer, lines = (
                list_imports(store, patient) if undo is None else undo_import(store, patient, undo)
            )
        typer.echo(json.dumps(answer, indent=2) if as_json else "\n".join(map(printable, lines)))
        return
    with Console(stderr=True).status("Reading") as status:
        export = read_exports(files, timezone, date_order=date_order, columns=column or (), person=person)
        status.update("Storing")
        with Store(database) as store:
            imported = import_export(store, patient, export, time.time())
    account = export.account
    if imported.therapy_set:
        account.notices.append("The files' therapy is stored as advisory; PUT /therapy replaces it.")
    elif export.therapy is not None:
        account.notices.append("The patient has a therapy already, so the files' is not used.")
    elif not imported.has_therapy:
        account.notices.append("The patient has no therapy yet; send PUT /therapy before learning or dosing.")
    skipped = +imported.skipped
    if as_json:
        counts = {
            "added": imported.added,
            "already_stored": imported.already_stored,
            "deleted": imported.deleted,
        }
        document = {name: {kind: count[kind] for kind in KINDS} for name, count in counts.items()}
        not_stored = [{"reason": reason, "count": count} for reason, count in skipped.items()]
        whose = {"patient": patient, "import": imported.id}
        typer.echo(json.dumps({**whose, **document, "not_stored": not_stored, **account.to_json()}, indent=2))
        return
    lines = account.lines() + _daily_table(account.days)
    lines += [f"Not stored: {count:,} {reason}" for reason, count in skipped.items()]
    for words, kinds in (
        ("Already stored:", imported.already_stored),
        ("Deleted from the store:", imported.deleted),
    ):
        lines += [f"{words} {counted(kinds)}"] * bool(kinds.total())
    if imported.id is not None:
        lines.append(f"This is import {imported.id}; --undo {imported.id} takes it back.")
    typer.echo("\n".join([*lines, f"Added {counted(imported.added)} for the patient {patient}."]))


def _daily_table(days: list["Day"]) -> list[str]:
    if not days:
        return ["The files hold no basal, bolus or carbohydrate."]
    lines = [f"\n{'day':<10}{'basal U':>9}{'over hours':>12}{'bolus U':>9}{'carbohydrate g':>16}"]
    for day in days[-_DAYS_SHOWN:]:
        basal = f"{day.basal_u:.1f}" if day.basal_hours else "unknown"
        lines.append(f"{day.date}{basal:>9}{day.basal_hours:>12.1f}{day.bolus_u:>9.1f}{day.carbs_g:>16.0f}")
    more = f"These are the last {_DAYS_SHOWN} of {len(days):,} days; --json gives all.\n"
    return [*lines, more if len(days) > _DAYS_SHOWN else ""]
