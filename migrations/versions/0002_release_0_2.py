"""What release 0.2.0 adds."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _add_access()
    op.add_column("models", sa.Column("headline", sa.Text(), nullable=True))
    op.add_column("models", sa.Column("performance", sa.JSON(), nullable=True))


def _add_access() -> None:
    for table in ("datasets", "jobs", "models", "api_keys"):
        op.add_column(table, sa.Column("project", sa.Text(), nullable=False, server_default="default"))
