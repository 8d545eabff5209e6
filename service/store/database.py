"""Opening and migrating a database, and saying plainly why one cannot be used."""

import os
import sqlite3
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, inspect, make_url, text

from controller_core.errors import InvalidInput

# The newest migration. A database that is already there starts without loading Alembic.
SCHEMA_VERSION = "0004"
# What a database raises when it is full, locked, damaged or out of reach.
FAULTS = (exc.DBAPIError, exc.TimeoutError)

# By path, since an import would find a folder of that name in the current directory first.
_MIGRATIONS = Path(__file__).parents[2] / "migrations"
_OLDEST_SQLITE = (3, 35)  # the first with RETURNING
_MIGRATION_LOCK = 0x43484F4B49
_FORMS = "give a file's path, sqlite:///PATH or postgresql://USER@HOST/NAME"


def parse_url(database: str) -> URL:
    if "://" not in database:
        return URL.create("sqlite", database=os.path.abspath(os.path.expanduser(database)))
    try:
        url = make_url(database)
    except (exc.ArgumentError, ValueError):
        raise InvalidInput("--database", f"is not a database URL; {_FORMS}") from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise InvalidInput("--database", f"{backend} is not supported; {_FORMS}")
    if url.host or not url.database or url.database == ":memory:":
        raise InvalidInput("--database", f"names no file to keep the records in; {_FORMS}")
    return URL.create("sqlite", database=str(Path(url.database).absolute()))


def shown(url: URL) -> str:
    """For messages: without a password, which a query may hold too."""
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    return url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)


def connect(url: URL, wait_s: float, create: bool) -> Engine:
    """An engine whose commits are durable and whose waits end after `wait_s`."""
    pool = {"pool_size": 8, "max_overflow": 8, "pool_timeout": wait_s, "pool_use_lifo": True}
    if url.get_backend_name() == "sqlite":
        if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            problem = f"needs SQLite 3.35 or newer, and this Python has {sqlite3.sqlite_version}"
            raise InvalidInput("--database", f"{problem}; install a newer Python, or use PostgreSQL")
        _prepare_file(Path(str(url.database)), create)
        engine = create_engine(url, connect_args={"timeout": wait_s}, hide_parameters=True, **pool)
        event.listen(engine, "connect", _tune_sqlite)
        return engine
    arguments = {"connect_timeout": max(2, round(wait_s)), "tcp_user_timeout": 30_000}
    try:
        engine = create_engine(url, connect_args=arguments, hide_parameters=True, pool_pre_ping=True, **pool)
    except ImportError:
        raise InvalidInput(
            "--database", "PostgreSQL needs its driver; install choki-loop[postgres]"
        ) from None
    _limit_waits(engine, wait_s)
    return engine


def _limit_waits(engine: Engine, wait_s: float) -> None:
    """By statements, since PgBouncer refuses start-up options. A limit in the URL's `options` stays."""
    # A host that dies inside a transaction must not hold its patient's lock for long.
    limits_ms = {"lock_timeout": round(1000 * wait_s), "idle_in_transaction_session_timeout": 120_000}
    given = str(engine.url.query.get("options", ""))

    def setting(for_transaction: bool) -> str:
        ours = [(name, value) for name, value in limits_ms.items() if name not in given]
        return "SELECT " + ",".join(f"set_config('{name}', '{ms}', {for_transaction})" for name, ms in ours)

    @event.listens_for(engine, "connect", insert=True)
    def on_connect(connection: Any, pool_entry: Any) -> None:
        # A pooler greets its clients with a made-up process id. It may give each transaction to another
        # server process, so nothing can be left in the session: no setting and no prepared statement.
        (server_pid,) = connection.execute("SELECT pg_backend_pid()").fetchone()
        pool_entry.info["pooled"] = server_pid != connection.info.backend_pid
        if pool_entry.info["pooled"]:
            connection.prepare_threshold = None
        else:
            connection.execute(setting(for_transaction=False))
        connection.commit()

    @event.listens_for(engine, "begin")
    def on_begin(connection: Connection) -> None:
        if connection.info["pooled"]:
            connection.exec_driver_sql(setting(for_transaction=True))


def file_identity(url: URL) -> tuple[int, int] | None:
    """Which file a SQLite path leads to now. None for no file, and for PostgreSQL."""
    try:
        status = os.stat(str(url.database)) if url.drivername == "sqlite" else None
    except OSError:
        return None
    return status and (status.st_dev, status.st_ino)


def _prepare_file(path: Path, create: bool) -> None:
    try:
        if path.exists():
            return
        if not create:
            raise InvalidInput("--database", f"{path} does not exist; name the service's database")
        path.parent.mkdir(parents=True, exist_ok=True)
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))  # health records: for the owner alone
    except OSError as error:
        raise InvalidInput("--database", f"cannot create {path}: {error.strerror}") from None


def _tune_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "fullfsync=ON", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")


def migrate(engine: Engine) -> None:
    """Brings the tables up to date, all or nothing. Several processes may try at once."""
    with engine.connect() as connection:
        names = inspect(connection).get_table_names()
        if "alembic_version" in names:
            if connection.scalar(text("SELECT version_num FROM alembic_version")) == SCHEMA_VERSION:
                return
        elif names and engine.dialect.name == "sqlite":
            raise InvalidInput("--database", "holds another program's tables; name a new file")

    from alembic import command, config, util

    setup = config.Config()
    setup.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    with engine.begin() as connection:
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
        setup.attributes["connection"] = connection
        try:
            command.upgrade(setup, "head")
        except util.CommandError:
            problem = "was written by a later release or another program; upgrade choki-loop"
            raise InvalidInput("--database", problem) from None


def describe(fault: Exception) -> str:
    """The cause of one of `FAULTS` and its remedy, without any stored value."""
    lines = str(getattr(fault, "orig", "every connection is busy")).strip().splitlines()
    cause = lines[0] if lines else type(fault).__name__
    for words, remedy in (
        (("full", "no space", "disk i/o"), "free some space on its disk"),
        (("locked", "lock timeout", "busy"), "try again, and close any other program that holds it"),
        (("malformed", "not a database", "corrupt", "no such table"), "restore it from a backup"),
    ):
        if any(word in cause.lower() for word in words):
            return f"cannot be used ({cause}); {remedy}"
    return f"cannot be used ({cause}); check that it can be reached and written"
