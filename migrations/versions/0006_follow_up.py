"""A measurement can have days, and can be followed by a later report of the same person.

A report that was followed is still true, so it may yet be corrected, retracted or moved to a later
stage. Like any other that was superseded, it never comes back into force.
"""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("measurements", sa.Column("days", sa.Double))
    fixed = "trial, sequence, outcome, version, value, days, observed_at, observed_on, recorded_at"
    _forbid_anew("is_fixed", f"UPDATE OF {fixed}", "TRUE")
    _forbid_anew(
        "stays_superseded",
        "UPDATE",
        "OLD.superseded <> 'followed' OR (OLD.superseded = 'followed' AND NEW.superseded IS NULL)",
    )


def _forbid_anew(name: str, event: str, condition: str) -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(f"DROP TRIGGER measurements_{name} ON measurements")
        refusal = "EXECUTE FUNCTION refuse_change()"
    else:
        op.execute(f"DROP TRIGGER measurements_{name}")
        refusal = "BEGIN SELECT RAISE(ABORT, 'this record can never be changed or removed'); END"
    op.execute(
        f"CREATE TRIGGER measurements_{name} BEFORE {event} ON measurements FOR EACH ROW "
        f"WHEN ({condition}) {refusal}"
    )
