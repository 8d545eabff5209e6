"""The pump's reports, the release of each decision, models that can be retired, and explicit resumes."""

from itertools import pairwise

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "pump_reports",
        sa.Column("patient", sa.Text, sa.ForeignKey("patients.id"), primary_key=True),
        sa.Column("added", sa.BigInteger, primary_key=True),
        sa.Column("place", sa.BigInteger, primary_key=True),
        sa.Column("removed", sa.BigInteger),
        sa.Column("time_s", sa.Double, nullable=False),
        sa.Column("state", sa.Text),
        sa.Column("serial", sa.Text, nullable=False),
        sa.Column("reservoir_u", sa.Double),
        sa.Column("scheduled_u_per_h", sa.Double),
        sa.Column("battery_percent", sa.Double),
        sa.Column("log_complete", sa.Boolean),
        sa.Column("known", sa.Boolean, nullable=False),
        sa.Index("pump_reports_by_time", "patient", "time_s"),
    )
    op.add_column("patients", sa.Column("pump_serial", sa.Text))
    op.add_column("patients", sa.Column("generation", sa.Text))
    op.add_column("decisions", sa.Column("release", sa.Text))
    op.add_column("model_uses", sa.Column("removed", sa.BigInteger))
    _record_resumes()


def _record_resumes() -> None:
    """In version 1 any later override ended the one before. Such ends become explicit."""
    names = ("patient", "kind", "id", "added", "removed", "time_s", "duration_min", "detail", "source")
    records = sa.table("records", *map(sa.column, names))
    c, connection = records.c, op.get_bind()
    overrides = sa.select(records).where(c.kind == "override", c.removed.is_(None))
    rows = connection.execute(overrides.order_by(c.patient, c.time_s, c.added, c.id)).all()
    for row, later in pairwise(rows):
        if row.patient != later.patient or later.time_s >= row.time_s + 60 * row.duration_min:
            continue
        resumes = not later.duration_min and later.detail in (None, "suspend") and later.added >= row.added
        if row.detail == "suspend" and not resumes:
            end = {"detail": "suspend", "added": max(row.added, later.added)}
        elif row.source != "nightscout" and later.source == "nightscout":
            end = {"detail": "target", "added": later.added}  # its id puts it before the app's override
        else:
            continue
        same = {"patient": row.patient, "kind": "override", "source": "migration", "duration_min": 0.0}
        connection.execute(
            sa.insert(records).values(id=f"ended-{row.id}", time_s=later.time_s, **end, **same)
        )
