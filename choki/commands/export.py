"""`choki export`."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from choki.file_options import Database, Patient
from controller_core.errors import InvalidInput


def command(
    patient: Patient = "default",
    database: Database = None,
    out: Annotated[Path | None, typer.Option(help="The file to write. Default: standard output.")] = None,
) -> None:
    """Write a patient's stored records as a CSV that `choki import` reads back."""
    from device_adapters.exports.account import counted
    from device_adapters.exports.formats.plain import write_csv
    from device_adapters.exports.found import RecordKey, counts
    from service.store.store import Store, patient_row
    from service.times import EARLIEST_S, LATEST_S
    from trials.report.folder import replacing

    ids: dict[RecordKey, list[str]] = {}
    with Store(database, create=False) as store, store.read(patient) as reader:
        if out is not None and out.exists() and (not out.is_file() or _is_database(out)):
            raise InvalidInput("--out", f"{out} is a folder, a device or a database; name a file to write")
        now_s = max(time.time(), patient_row(reader.connection, patient).simulated_s or 0.0)
        history, _ = reader.history(EARLIEST_S, LATEST_S, now_s=now_s)
        for plural, kind in (("meals", "meal"), ("boluses", "bolus")):
            for record in reader.records(kind, EARLIEST_S, LATEST_S):  # type: ignore[arg-type]
                ids.setdefault((plural, (record.time_s, record.amount or 0.0)), []).append(record.id)
    if out is None:
        write_csv(history, sys.stdout, ids)
    else:
        with replacing(out) as file:
            write_csv(history, file, ids)
    typer.echo(f"Wrote {counted(counts(history))}.", err=True)


def _is_database(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"
    return False
