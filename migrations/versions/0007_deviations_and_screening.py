"""A participant can have deviations, and a site its counts of people screened."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("participants", sa.Column("deviations", sa.Text))
    op.execute(
        "CREATE INDEX with_a_deviation ON participants (trial, sequence) "
        "WHERE deviations IS NOT NULL"
    )
    op.create_table(
        "screening",
        sa.Column("trial", sa.Text, sa.ForeignKey("trials.key"), nullable=False),
        sa.Column("site", sa.Text, nullable=False),
        sa.Column("counts", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("trial", "site"),
    )
