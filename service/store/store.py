"""The store: transactions that put each patient's changes in one order."""

import secrets
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

from sqlalchemy import Connection, Double, Row, bindparam, case, delete, insert, select, update
from sqlalchemy.dialects import postgresql, sqlite

from controller_core.decision import DECISION_WINDOW_S
from controller_core.errors import InvalidInput
from controller_core.records import History
from controller_core.therapy import Therapy
from service.errors import NotFound, Unavailable
from service.settings import read_settings
from service.store import database, decisions
from service.store.history import Reader
from service.store.prepared import Prepared
from service.store.record import RecordRow, check_id
from service.store.tables import patients, sessions
from service.store.write import Added, Write
from service.times import EARLIEST_S, LATEST_S

# More than a full disk leaves free inside the database's own files.
_PROBE_BYTES = 256 * 2**10

_c = patients.c
_ROW = Prepared(select(patients).where(_c.id == bindparam("who")))
_NEXT = update(patients).where(_c.id == bindparam("who")).values(revision=_c.revision + 1).returning(patients)
_at_s = bindparam("at_s", type_=Double)
_LOCK = Prepared(_NEXT)
_LOCK_AT = Prepared(_NEXT.values(simulated_s=case((_c.simulated_s > _at_s, _c.simulated_s), else_=_at_s)))


class Store:
    """Opens and migrates a database: a URL, a SQLite file's path, or None for the default file."""

    def __init__(self, url: str | None = None, *, wait_s: float = 5.0, create: bool = True) -> None:
        self.url = database.parse_url(url or read_settings().database_url())
        self.where = database.shown(self.url)
        self.engine = database.connect(self.url, wait_s, create)
        self._file = database.file_identity(self.url)
        self.fault: str | None = None  # why the last write failed, until one succeeds
        self._wait_s = wait_s
        # SQLite has one writer, and makes the others poll. A lock hands over at once.
        self._turn = threading.Lock() if self.engine.dialect.name == "sqlite" else None
        try:
            database.migrate(self.engine)
        except BaseException as error:
            self.close()
            if isinstance(error, database.FAULTS):
                raise InvalidInput("--database", database.describe(error)) from None
            raise

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """For reading. A database that is full, locked, damaged or away raises `Unavailable`."""
        try:
            self._check_file()
            with self.engine.connect() as connection:
                yield connection
        except database.FAULTS as error:
            self.engine.dispose()  # new connections see a mended or restored database
            raise Unavailable("database", database.describe(error)) from error

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Durable when the block ends; undone if it raises."""
        try:
            if self._turn is not None and not self._turn.acquire(timeout=self._wait_s):
                raise Unavailable("database", "is locked or too busy; try again")
            try:
                with self.connect() as connection:
                    yield connection
                    if connection.in_transaction():
                        connection.commit()
                        self._check_file()
                        self.fault = None
            finally:
                if self._turn is not None:
                    self._turn.release()
        except Unavailable as error:
            self.fault = error.problem
            raise

    @contextmanager
    def write(
        self, patient: str, *, create: bool = False, simulated_s: float | None = None
    ) -> Iterator[Write]:
        """The patient's next revision. Other writers of this patient, on any host, wait for it."""
        with self.transaction() as connection:
            if create:
                dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
                first = {"id": check_id("patient", patient), "revision": 0, "outdated": False}
                first["generation"] = secrets.token_hex(8)
                connection.execute(dialect.insert(patients).values(first).on_conflict_do_nothing())
            if simulated_s is None:
                row = _LOCK.run(connection, {"who": patient}).first()
            else:
                row = _LOCK_AT.run(connection, {"who": patient, "at_s": simulated_s}).first()
            if row is None:
                raise unknown_patient(patient)
            yield Write(connection, row)

    @contextmanager
    def read(self, patient: str) -> Iterator[Reader]:
        with self.connect() as connection:
            yield Reader(connection, patient, patient_row(connection, patient).revision)

    def _check_file(self) -> None:
        """SQLite goes on writing to a deleted file, and all of that would be lost."""
        if database.file_identity(self.url) != self._file:
            raise Unavailable(
                "database", "was moved, replaced or deleted; put it back, or restart the service"
            )

    def probe(self) -> None:
        """Raises `Unavailable` unless the database can be read and, after a failed write, written."""
        if self.fault is None:
            with self.connect() as connection:
                connection.execute(select(_c.id).limit(1)).all()
            return
        with self.transaction() as connection:
            filler = secrets.token_hex(_PROBE_BYTES // 2)
            connection.execute(
                insert(sessions).values(digest=f"probe{filler[:16]}", token_digest=filler, expires_s=0.0)
            )
        with self.transaction() as connection:
            connection.execute(delete(sessions).where(sessions.c.digest.startswith("probe")))

    def controllers(self) -> set[str]:
        with self.connect() as connection:
            return set(connection.scalars(select(_c.controller).where(_c.controller.is_not(None)).distinct()))

    def patients(self) -> list[str]:
        return sorted(self.revisions())

    def revisions(self) -> dict[str, int]:
        with self.connect() as connection:
            return {row.id: row.revision for row in connection.execute(select(_c.id, _c.revision))}

    def history(
        self, patient: str, start_s: float = EARLIEST_S, end_s: float = LATEST_S
    ) -> tuple[History, Therapy | None]:
        with self.read(patient) as reader:
            return reader.history(start_s, end_s)

    def import_records(self, patient: str, records: Sequence[RecordRow], source: str = "import") -> Added:
        """All or nothing, creating the patient if need be. A running service sees them at once.

        If they bear on the command in force, that service falls back until its next decision.
        """
        with self.write(patient, create=True) as write:
            added = write.add(records, source)
            last = decisions.newest(write.connection, patient, write.revision)
            if last and any(record.time_s >= last.time_s - DECISION_WINDOW_S for record in added.new):
                write.set(outdated=True)
        return added


def patient_row(connection: Connection, patient: str) -> Row[Any]:
    row = _ROW.run(connection, {"who": patient}).first()
    if row is None:
        raise unknown_patient(patient)
    return row


def unknown_patient(patient: str) -> NotFound:
    return NotFound("patient", f"{patient!r} is not set up; check the id, or send PUT /therapy first")
