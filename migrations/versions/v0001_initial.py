"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _patient() -> sa.Column[str]:
    return sa.Column("patient", sa.Text, sa.ForeignKey("patients.id"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "patients",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("controller", sa.Text),
        sa.Column("simulated_s", sa.Double),
        sa.Column("outdated", sa.Boolean, nullable=False),
        sa.Column("clock_doubt_until_s", sa.Double),
        sa.Column("learn_at_s", sa.Double),
        sa.Column("last_learning", sa.Text),
    )
    op.create_table(
        "therapies",
        _patient(),
        sa.Column("added", sa.BigInteger, primary_key=True),
        sa.Column("start_s", sa.Double, nullable=False),
        sa.Column("changed_s", sa.Double, nullable=False),
        sa.Column("author", sa.Text, nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
    )
    op.create_table(
        "records",
        _patient(),
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("added", sa.BigInteger, primary_key=True),
        sa.Column("removed", sa.BigInteger),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("amount", sa.Double),
        sa.Column("duration_min", sa.Double),
        sa.Column("detail", sa.Text),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("twin_of", sa.Text),
        sa.Column("deleted", sa.Boolean),
        sa.Index("records_by_time", "patient", "kind", "time_s"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "models",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "model_uses",
        _patient(),
        sa.Column("added", sa.BigInteger, primary_key=True),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("controller", sa.Text, nullable=False),
        sa.Column("model_id", sa.Text, sa.ForeignKey("models.id"), nullable=False),
    )
    op.create_table(
        "decisions",
        _patient(),
        sa.Column("added", sa.BigInteger, primary_key=True),
        sa.Column("removed", sa.BigInteger),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("rate_u_per_h", sa.Double, nullable=False),
        sa.Column("duration_min", sa.Double, nullable=False),
        sa.Column("mode", sa.Text, nullable=False),
        sa.Column("reasons", sa.Text, nullable=False),
        sa.Column("insulin_on_board_u", sa.Double),
        sa.Column("carbs_on_board_g", sa.Double),
        sa.Column("model_id", sa.Text),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("proposed_u_per_h", sa.Double),
        sa.Column("regressor", sa.LargeBinary, nullable=False),
        sa.Column("forecast", sa.LargeBinary),
        sa.Index("decisions_by_time", "patient", "time_s"),
    )
    op.create_table(
        "tokens",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("digest", sa.Text, nullable=False, unique=True),
        sa.Column("long_digest", sa.Text, nullable=False, unique=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("patient", sa.Text),
        sa.Column("created_s", sa.Double, nullable=False),
        sa.Column("revoked_s", sa.Double),
    )
    op.create_table(
        "sessions",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("token_digest", sa.Text, nullable=False),
        sa.Column("expires_s", sa.Double, nullable=False),
    )
    op.create_table(
        "nightscout_documents",
        _patient(),
        sa.Column("collection", sa.Text, primary_key=True),
        sa.Column("object_id", sa.Text, primary_key=True),
        sa.Column("client_id", sa.Text),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("problem", sa.Text),
        sa.Column("deleted", sa.Boolean, nullable=False),
        sa.Column("received_s", sa.Double, nullable=False),
        sa.Index("nightscout_documents_by_time", "patient", "collection", "time_s"),
        sa.Index("nightscout_documents_by_client_id", "patient", "collection", "client_id"),
    )
