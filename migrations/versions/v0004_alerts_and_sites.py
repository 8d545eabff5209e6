"""The history of alerts, their receivers and messages, and the Nightscout sites that are followed."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def _patient() -> sa.Column[str]:
    return sa.Column("patient", sa.Text, sa.ForeignKey("patients.id"), primary_key=True)


def upgrade() -> None:
    op.add_column("patients", sa.Column("alerts_revision", sa.BigInteger))
    op.create_table(
        "sites",
        _patient(),
        sa.Column("url", sa.Text, nullable=False),
        sa.Column("secret", sa.Text),
        sa.Column("named_s", sa.Double, nullable=False),
        sa.Column("state", sa.Text),
        sa.Column("lease_until_s", sa.Double),
    )
    op.create_table(
        "receivers",
        _patient(),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("place", sa.BigInteger, nullable=False),
        sa.Column("url", sa.Text, nullable=False),
        sa.Column("shown", sa.Text, nullable=False),
        sa.Column("lease_until_s", sa.Double),
        sa.Column("problem", sa.Text),
    )
    op.create_table(
        "alerts",
        _patient(),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("code", sa.Text, nullable=False),
        sa.Column("opened_s", sa.Double, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.Column("level", sa.BigInteger, nullable=False),
        sa.Column("recurs", sa.Boolean, nullable=False),
        sa.Column("told_s", sa.Double),
        sa.Column("quiet_s", sa.Double),
        sa.Column("acknowledged_s", sa.Double),
        sa.Column("acknowledged_by", sa.Text),
        sa.Column("snoozed_until_s", sa.Double),
        sa.Column("closed_s", sa.Double),
        sa.Index("alerts_by_closing", "patient", "closed_s"),
    )
    op.create_table(
        "alert_messages",
        _patient(),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("alert", sa.BigInteger, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("receiver", sa.Text, nullable=False),
        sa.Column("shown", sa.Text, nullable=False),
        sa.Column("title", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("queued_s", sa.Double, nullable=False),
        sa.Column("due_s", sa.Double),
        sa.Column("attempts", sa.BigInteger, nullable=False),
        sa.Column("sent_s", sa.Double),
        sa.Index("alert_messages_by_due", "due_s"),
    )
