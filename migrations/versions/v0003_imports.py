"""When each import was made, from which files, and whether it was taken back."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "imports",
        sa.Column("patient", sa.Text, sa.ForeignKey("patients.id"), primary_key=True),
        sa.Column("added", sa.BigInteger, primary_key=True),
        sa.Column("removed", sa.BigInteger),
        sa.Column("time_s", sa.Double),
        sa.Column("files", sa.Text, nullable=False),
    )
