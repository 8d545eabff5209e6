"""A consistent copy of a database that is in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import URL, insert, select

from controller_core.errors import InvalidInput
from service.store import database
from service.store.store import Store
from service.store.tables import metadata

_FIELD = "DESTINATION"
_ROWS_AT_ONCE = 2000


def back_up(source: str, destination: str) -> None:
    """To a new SQLite file or an empty PostgreSQL database. The copy is whole or it is not there."""
    source_url = database.parse_url(source)
    try:
        target_url = database.parse_url(destination)
    except InvalidInput as error:
        raise InvalidInput(_FIELD, error.problem) from None
    if target_url.get_backend_name() != "sqlite":
        return _copy_rows(source, destination)
    path = Path(str(target_url.database))
    try:
        if path.exists():
            raise InvalidInput(_FIELD, f"{path} exists; name a new file")
        if Path(f"{path}-wal").exists():  # SQLite would lay that log over the copy
            raise InvalidInput(_FIELD, f"{path}-wal is left from another database; move it away first")
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".choki-backup-") as folder:
            draft = Path(folder) / "draft.db"
            draft.touch(0o600)
            if source_url.get_backend_name() == "sqlite":
                _copy_pages(source_url, draft)
            else:
                _copy_rows(source, str(draft))
            with open(draft, "rb+") as file:
                os.fsync(file.fileno())
            draft.rename(path)
    except OSError as error:
        raise InvalidInput(_FIELD, f"cannot write {path}: {error.strerror}") from None
    return None


def _copy_pages(source_url: URL, draft: Path) -> None:
    """The source is not migrated, so this also serves before an upgrade."""
    source = Path(str(source_url.database))
    if not source.is_file():
        raise InvalidInput("--database", f"{source} does not exist; name the service's database")
    try:
        with closing(sqlite3.connect(source, timeout=30)) as live, closing(sqlite3.connect(draft)) as copy:
            live.execute("SELECT version_num FROM alembic_version").fetchall()
            live.backup(copy)
            copy.execute("PRAGMA journal_mode=DELETE")  # one file, which opens on read-only media too
            verdict = copy.execute("PRAGMA integrity_check(1)").fetchone()[0]
    except sqlite3.Error as error:
        raise InvalidInput(
            "--database", f"could not be copied ({error}); check it and the free space"
        ) from None
    if verdict != "ok":
        raise InvalidInput("--database", f"is damaged ({verdict}); keep your earlier backups")


def _copy_rows(source: str, destination: str) -> None:
    with Store(source, create=False) as old, _opened(destination) as new, old.connect() as reading:
        if reading.dialect.name == "sqlite":
            reading.exec_driver_sql("BEGIN")
        else:
            reading.execution_options(isolation_level="REPEATABLE READ")
        with new.transaction() as writing:
            if any(writing.execute(select(table).limit(1)).first() for table in metadata.sorted_tables):
                raise InvalidInput(_FIELD, "already holds data; name an empty database")
            for table in metadata.sorted_tables:
                rows = reading.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE))
                for some in rows.mappings().partitions():
                    writing.execute(insert(table), [dict(row) for row in some])


def _opened(destination: str) -> Store:
    try:
        return Store(destination)
    except InvalidInput as error:
        raise InvalidInput(_FIELD, error.problem) from None
