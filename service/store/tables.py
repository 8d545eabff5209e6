"""The tables. Times are epoch seconds.

Every write raises its patient's `revision` by one, under that row's lock. A row counts from the revision
in `added` until the one in `removed`, so what was known at any revision can be read back.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ColumnElement,
    Double,
    ForeignKey,
    Index,
    LargeBinary,
    MetaData,
    Table,
    Text,
    bindparam,
    or_,
)

metadata = MetaData()


def _patient() -> Column[str]:
    return Column("patient", Text, ForeignKey("patients.id"), primary_key=True)


patients = Table(
    "patients",
    metadata,
    Column("id", Text, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("controller", Text),
    Column("simulated_s", Double),  # the latest simulated time of a write
    Column("outdated", Boolean, nullable=False),  # an import came after the newest decision
    Column("clock_doubt_until_s", Double),
    Column("learn_at_s", Double),
    Column("last_learning", Text),
    Column("pump_serial", Text),
    Column("generation", Text),  # tells a patient from an erased one who had the same id
    Column("alerts_revision", BigInteger),  # the revision on which the rows of `alerts` last changed
)

therapies = Table(
    "therapies",
    metadata,
    _patient(),
    Column("added", BigInteger, primary_key=True),
    Column("start_s", Double, nullable=False),
    Column("changed_s", Double, nullable=False),
    Column("author", Text, nullable=False),
    Column("settings", Text, nullable=False),
)

records = Table(
    "records",
    metadata,
    _patient(),
    Column("kind", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("added", BigInteger, primary_key=True),
    Column("removed", BigInteger),
    Column("time_s", Double, nullable=False),
    Column("amount", Double),
    Column("duration_min", Double),
    Column("detail", Text),
    Column("source", Text, nullable=False),
    Column("twin_of", Text),  # the id under which the same event, from another source, already counts
    Column("deleted", Boolean),  # removed for good, so that a resend does not bring it back
    Index("records_by_time", "patient", "kind", "time_s"),
    sqlite_with_rowid=False,
)

imports = Table(
    "imports",
    metadata,
    _patient(),
    Column("added", BigInteger, primary_key=True),
    Column("removed", BigInteger),
    Column("time_s", Double),
    Column("files", Text, nullable=False),  # their names, as a JSON list
)

models = Table(
    "models",
    metadata,
    Column("id", Text, primary_key=True),  # the SHA-256 of its JSON
    Column("body", LargeBinary, nullable=False),  # that JSON, deflated
)

model_uses = Table(
    "model_uses",
    metadata,
    _patient(),
    Column("added", BigInteger, primary_key=True),
    Column("time_s", Double, nullable=False),
    Column("controller", Text, nullable=False),
    Column("model_id", Text, ForeignKey("models.id"), nullable=False),
    Column("removed", BigInteger),
)

decisions = Table(
    "decisions",
    metadata,
    _patient(),
    Column("added", BigInteger, primary_key=True),
    Column("removed", BigInteger),
    Column("time_s", Double, nullable=False),
    Column("rate_u_per_h", Double, nullable=False),
    Column("duration_min", Double, nullable=False),
    Column("mode", Text, nullable=False),
    Column("reasons", Text, nullable=False),
    Column("insulin_on_board_u", Double),
    Column("carbs_on_board_g", Double),
    Column("model_id", Text),
    Column("status", Text, nullable=False),
    Column("proposed_u_per_h", Double),
    Column("regressor", LargeBinary, nullable=False),
    Column("forecast", LargeBinary),
    Column("release", Text),
    Index("decisions_by_time", "patient", "time_s"),
)

pump_reports = Table(
    "pump_reports",
    metadata,
    _patient(),
    Column("added", BigInteger, primary_key=True),
    Column("place", BigInteger, primary_key=True),  # in its request
    Column("removed", BigInteger),
    Column("time_s", Double, nullable=False),
    Column("state", Text),
    Column("serial", Text, nullable=False),
    Column("reservoir_u", Double),
    Column("scheduled_u_per_h", Double),
    Column("battery_percent", Double),
    Column("log_complete", Boolean),
    Column("known", Boolean, nullable=False),
    Index("pump_reports_by_time", "patient", "time_s"),
)

nightscout_documents = Table(
    "nightscout_documents",
    metadata,
    _patient(),
    Column("collection", Text, primary_key=True),
    Column("object_id", Text, primary_key=True),
    Column("client_id", Text),
    Column("time_s", Double, nullable=False),
    Column("kind", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("problem", Text),
    Column("deleted", Boolean, nullable=False),
    Column("received_s", Double, nullable=False),
    Index("nightscout_documents_by_time", "patient", "collection", "time_s"),
    Index("nightscout_documents_by_client_id", "patient", "collection", "client_id"),
)

sites = Table(
    "sites",
    metadata,
    _patient(),
    Column("url", Text, nullable=False),
    Column("secret", Text),  # never logged or served
    Column("named_s", Double, nullable=False),
    Column("state", Text),  # the follower's progress and last error, as JSON
    Column("lease_until_s", Double),
)

receivers = Table(
    "receivers",
    metadata,
    _patient(),
    Column("id", Text, primary_key=True),
    Column("place", BigInteger, nullable=False),
    Column("url", Text, nullable=False),  # never logged or served
    Column("shown", Text, nullable=False),  # the URL without its secrets
    Column("lease_until_s", Double),  # a worker is sending to it
    Column("problem", Text),  # why the last message failed
)

alerts = Table(
    "alerts",
    metadata,
    _patient(),
    Column("number", BigInteger, primary_key=True),
    Column("code", Text, nullable=False),
    Column("opened_s", Double, nullable=False),
    Column("message", Text, nullable=False),
    Column("level", BigInteger, nullable=False),  # the worst that it has been
    Column("recurs", Boolean, nullable=False),
    Column("told_s", Double),
    Column("quiet_s", Double),  # since when its cause has been gone
    Column("acknowledged_s", Double),
    Column("acknowledged_by", Text),
    Column("snoozed_until_s", Double),
    Column("closed_s", Double),
    Index("alerts_by_closing", "patient", "closed_s"),
)

alert_messages = Table(
    "alert_messages",
    metadata,
    _patient(),
    Column("number", BigInteger, primary_key=True),
    Column("alert", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("time_s", Double, nullable=False),
    Column("receiver", Text, nullable=False),
    Column("shown", Text, nullable=False),
    Column("title", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("queued_s", Double, nullable=False),  # this and `due_s` are always on the wall clock
    Column("due_s", Double),  # null once it is sent or dropped
    Column("attempts", BigInteger, nullable=False),
    Column("sent_s", Double),
    Index("alert_messages_by_due", "due_s"),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("long_digest", Text, nullable=False, unique=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("patient", Text),
    Column("created_s", Double, nullable=False),
    Column("revoked_s", Double),
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("token_digest", Text, nullable=False),
    Column("expires_s", Double, nullable=False),
)


def known(table: Table) -> ColumnElement[bool]:
    """The rows of the parameter `who` that count at the parameter `revision`."""
    revision = bindparam("revision", type_=BigInteger)
    present = (table.c.patient == bindparam("who")) & (table.c.added <= revision)
    if "removed" not in table.c:
        return present
    return present & or_(table.c.removed.is_(None), table.c.removed > revision)
