"""`choki import`."""

import json
import time

import typer

from choki.file_options import AsJson, Database, DateOrderOption, Files, Patient, Timezone


def command(
    files: Files,
    timezone: Timezone = None,
    date_order: DateOrderOption = None,
    patient: Patient = "default",
    database: Database = None,
    as_json: AsJson = False,
) -> None:
    """Store one person's exports: all of them or nothing, and nothing twice."""
    from rich.console import Console

    from choki.importing import KINDS, import_export
    from device_adapters.exports import read_exports
    from device_adapters.exports.account import counted
    from service.store.record import check_id
    from service.store.store import Store

    check_id("--patient", patient)
    with Console(stderr=True).status("Reading") as status:
        export = read_exports(files, timezone, date_order=date_order)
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
        typer.echo(
            json.dumps(
                {"patient": patient, **document, "not_stored": not_stored, **account.to_json()}, indent=2
            )
        )
        return
    lines = account.lines() + [f"Not stored: {count:,} {reason}" for reason, count in skipped.items()]
    for words, kinds in (
        ("Already stored:", imported.already_stored),
        ("Deleted from the store:", imported.deleted),
    ):
        lines += [f"{words} {counted(kinds)}"] * bool(kinds.total())
    typer.echo("\n".join([*lines, f"Added {counted(imported.added)} for the patient {patient}."]))
