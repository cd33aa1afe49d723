"""A participant can have deviations, and a site its counts of people screened.

A record in REDCap also remembers which readouts and secondary outcomes it has had.
"""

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
    op.add_column("redcap_records", sa.Column("had_named_outcomes", sa.Text))
