"""Events and who gets them, links to REDCap, and the record of a move to another database."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _create_events()
    _create_redcap()
    op.create_table(
        "handover", *_columns(sa.Text, "token state other_place"), sa.PrimaryKeyConstraint("token")
    )


def _create_events() -> None:
    op.create_table(
        "subscriptions",
        sa.Column("trial", sa.Text, sa.ForeignKey("trials.key")),
        *_columns(sa.Text, "id kind target events sites created_by stock_warnings"),
        *_columns(sa.Text, "secret", nullable=True),
        *_columns(sa.Integer, "failures"),
        *_columns(sa.DateTime, "created_at resting_until"),
        *_columns(sa.DateTime, "removed_at", nullable=True),
        sa.PrimaryKeyConstraint("trial", "id"),
    )
    op.create_table(
        "deliveries",
        *_columns(sa.Text, "trial subscription message_id type body"),
        *_columns(sa.Integer, "number attempts"),
        *_columns(sa.DateTime, "due_at delivered_at", nullable=True),
        *_columns(sa.Text, "error", nullable=True),
        sa.PrimaryKeyConstraint("trial", "number"),
    )
    op.execute(
        "CREATE INDEX deliveries_due ON deliveries (subscription, trial, due_at, number) "
        "WHERE due_at IS NOT NULL"
    )


def _create_redcap() -> None:
    op.create_table(
        "redcap_links",
        sa.Column("trial", sa.Text, sa.ForeignKey("trials.key"), primary_key=True),
        *_columns(sa.Text, "url project mapping"),
        *_columns(sa.Text, "token trigger error summary", nullable=True),
        *_columns(sa.Integer, "failures trail_seen"),
        *_columns(sa.Boolean, "banned prompted"),
        *_columns(sa.DateTime, "due_at busy_until tried_at"),
        *_columns(sa.DateTime, "read_at all_read_at", nullable=True),
    )
    op.create_table(
        "redcap_records",
        sa.Column("trial", sa.Text, sa.ForeignKey("trials.key")),
        *_columns(sa.Text, "record participant"),
        *_columns(sa.Boolean, "had_outcome"),
        sa.PrimaryKeyConstraint("trial", "record"),
        sa.UniqueConstraint("participant", "trial", name="one_record_a_participant"),
    )
    op.create_table(
        "redcap_findings",
        sa.Column("trial", sa.Text, sa.ForeignKey("trials.key")),
        *_columns(sa.Text, "record id kind detail compared"),
        *_columns(sa.Text, "participant site", nullable=True),
        *_columns(sa.Boolean, "kept"),
        *_columns(sa.DateTime, "found_at"),
        sa.PrimaryKeyConstraint("trial", "record", "id"),
    )


def _columns(kind: Any, names: str, *, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names.split()]
