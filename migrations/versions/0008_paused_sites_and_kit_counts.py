"""A trial can have paused sites, and the kits on each shelf are counted by date and by block."""

import struct
from collections import Counter, defaultdict
from datetime import date

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_BLOCK_SIZE = 512


def upgrade() -> None:
    op.add_column("trials", sa.Column("paused_sites", sa.Text, nullable=False, server_default="[]"))
    kit_counts = op.create_table(
        "kit_counts",
        sa.Column("trial", sa.Text, sa.ForeignKey("trials.key"), nullable=False),
        sa.Column("shelf", sa.Text, nullable=False),
        sa.Column("last_day", sa.Date, nullable=False),
        sa.Column("by_block", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("trial", "shelf", "last_day"),
    )
    op.bulk_insert(kit_counts, _counts_of_kits_in_stock())


def _counts_of_kits_in_stock() -> list[dict[str, object]]:
    in_stock = sa.text(
        "SELECT trial, shelf, expires_on, number FROM kits WHERE shelf IS NOT NULL"
    ).columns(expires_on=sa.Date)
    counts: dict[tuple[str, str, date], Counter[int]] = defaultdict(Counter)
    for trial, shelf, expires_on, number in op.get_bind().execute(in_stock):
        counts[trial, shelf, expires_on or date.max][number // _BLOCK_SIZE] += 1

    rows: list[dict[str, object]] = []
    for (trial, shelf, last_day), by_block in counts.items():
        numbers = [by_block[block] for block in range(max(by_block) + 1)]
        packed = struct.pack(f"<{len(numbers)}H", *numbers)
        rows.append({"trial": trial, "shelf": shelf, "last_day": last_day, "by_block": packed})
    return rows
