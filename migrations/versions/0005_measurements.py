"""Outcomes move from columns of `participants` to rows of `measurements`.

The columns held only the value in force and the last one to be retracted. Every value that was
corrected or retracted is on the audit trail, so those rows are made from there.
"""

import json
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, date, datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_PRIMARY = ""
_OUTCOME_COLUMNS = ("value", "delay", "late", "observed_at", "observed_on", "recorded_at")
_SUPERSEDING = {"outcome-corrected": "corrected", "outcome-retracted": "retracted"}
_BATCH = 5_000


def upgrade() -> None:
    if _is_postgresql():
        _move_outcomes_out_of("participants")
        _alter_participants()
    else:
        _rebuild_participants()
    op.execute(
        "CREATE INDEX without_an_outcome ON participants (trial, sequence, status) "
        "WHERE NOT has_outcome"
    )
    _guard_measurements()


def _is_postgresql() -> bool:
    return op.get_bind().dialect.name == "postgresql"


def _alter_participants() -> None:
    op.drop_index("awaiting_an_outcome")
    op.drop_constraint("has_a_delay", "participants")
    # Changing the type of `value` rewrites the table once, and leaves no dead rows as UPDATE would.
    op.execute("ALTER TABLE participants ALTER COLUMN value TYPE boolean USING value IS NOT NULL")
    op.alter_column("participants", "value", new_column_name="has_outcome", nullable=False)
    for name in (*_OUTCOME_COLUMNS, "retracted_value"):
        if name != "value":
            op.drop_column("participants", name)


def _rebuild_participants() -> None:
    """SQLite cannot drop a column that a check names, so the rows wait in a plain copy."""
    connection = op.get_bind()
    # Dropping a table drops its triggers and indexes without a word.
    triggers_and_indexes = connection.scalars(
        sa.text(
            "SELECT sql FROM sqlite_master WHERE tbl_name = 'participants' AND type <> 'table' "
            "AND sql IS NOT NULL AND name <> 'awaiting_an_outcome'"
        )
    ).all()
    # Without it, each row that is dropped would search the whole table for its follower.
    op.execute("CREATE INDEX followers ON participants (trial, follows)")
    op.execute("CREATE TABLE waiting AS SELECT * FROM participants ORDER BY trial, sequence")
    op.execute("DROP TABLE participants")
    table = _create_participants()
    kept = ", ".join(column.name for column in table.columns if column.name != "has_outcome")
    op.execute(
        f"INSERT INTO participants ({kept}, has_outcome) "
        f"SELECT {kept}, value IS NOT NULL FROM waiting ORDER BY rowid"
    )
    _move_outcomes_out_of("waiting")
    op.execute("DROP TABLE waiting")
    for statement in triggers_and_indexes:
        connection.exec_driver_sql(statement)
    if connection.exec_driver_sql("PRAGMA foreign_key_check").first():
        raise RuntimeError("A row has lost the row that it refers to. Nothing was changed.")


def _create_participants() -> sa.Table:
    return op.create_table(
        "participants",
        # What an interim reads comes first, since SQLite walks a row from its start.
        sa.Column("sequence", sa.Integer, nullable=False),
        sa.Column("stage", sa.Integer, nullable=False),
        sa.Column("stratum", sa.Integer, nullable=False),
        sa.Column("arm", sa.Integer, nullable=False),
        sa.Column("trial", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("baseline", sa.Text),
        sa.Column("corrected_baseline", sa.Text),
        sa.Column("has_outcome", sa.Boolean, nullable=False),
        sa.Column("unblinded", sa.Boolean, nullable=False),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("origin", sa.Text, nullable=False),
        sa.Column("enrolled_at", sa.DateTime, nullable=False),
        sa.Column("follows", sa.Integer),
        sa.Column("corrected_stratum", sa.Integer),
        sa.Column("probability", sa.Double),
        sa.Column("random_number", sa.Double),
        sa.Column("site", sa.Text),
        sa.Column("same_as", sa.Text),
        sa.Column("corrected_site", sa.Text),
        sa.Column("plain_key", sa.Text),
        sa.Column("chances", sa.Text),
        sa.Column("kit", sa.Text),
        sa.PrimaryKeyConstraint("trial", "sequence"),
        sa.UniqueConstraint("key", name="one_assignment_a_person"),
        sa.ForeignKeyConstraint(
            ["trial", "follows"], ["participants.trial", "participants.sequence"], name="no_gap"
        ),
        sa.ForeignKeyConstraint(
            ["trial", "stage", "stratum"],
            ["allocations.trial", "allocations.stage", "allocations.stratum"],
            name="stage_was_open",
        ),
        sa.CheckConstraint("arm BETWEEN 0 AND 7", name="is_an_arm"),
        sa.CheckConstraint("(arm > 0) = (random_number < probability)", name="arm_follows_draw"),
        sa.CheckConstraint(
            "arm < 2 OR random_number IS NULL OR chances IS NOT NULL", name="chances_are_kept"
        ),
        sa.CheckConstraint("COALESCE(follows, 0) = sequence - 1", name="follows_the_last"),
        sa.CheckConstraint(
            "origin <> 'randomized' OR random_number + probability IS NOT NULL", name="draw_is_kept"
        ),
    )


def _create_measurements() -> sa.Table:
    return op.create_table(
        "measurements",
        sa.Column("trial", sa.Text, nullable=False),
        sa.Column("sequence", sa.Integer, nullable=False),
        sa.Column("outcome", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("superseded", sa.Text),
        sa.Column("delay", sa.Integer, nullable=False),
        sa.Column("value", sa.Double, nullable=False),
        sa.Column("late", sa.Boolean, nullable=False),
        sa.Column("observed_at", sa.DateTime),
        sa.Column("observed_on", sa.Date),
        sa.Column("recorded_at", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("trial", "sequence", "outcome", "version"),
        sa.CheckConstraint("delay >= 0", name="comes_after_enrolment"),
        sqlite_with_rowid=False,
    )


def _move_outcomes_out_of(source: str) -> None:
    """Store the superseded values first, since the one in force takes the next version."""
    connection = op.get_bind()
    measurements = _create_measurements()
    for trial in connection.scalars(sa.text("SELECT key FROM trials")).all():
        rows = _superseded_rows(trial)
        if rows:
            connection.execute(sa.insert(measurements), rows)
    columns = ", ".join(_OUTCOME_COLUMNS)
    op.execute(
        f"INSERT INTO measurements (trial, sequence, outcome, version, {columns}) "
        f"SELECT trial, sequence, '{_PRIMARY}', 1 + COALESCE(superseded_count, 0), {columns} "
        f"FROM {source} LEFT JOIN (SELECT trial, sequence, COUNT(*) AS superseded_count "
        "FROM measurements GROUP BY trial, sequence) AS earlier USING (trial, sequence) "
        "WHERE value IS NOT NULL"
    )
    op.execute(
        "CREATE UNIQUE INDEX one_value_in_force ON measurements (trial, sequence, outcome) "
        "WHERE superseded IS NULL"
    )


def _superseded_rows(trial: str) -> list[dict[str, Any]]:
    if not any(any(_entries(trial, action)) for action in _SUPERSEDING):
        return []
    query = sa.text("SELECT id, sequence FROM participants WHERE trial = :trial")
    sequences = {row.id: row.sequence for row in op.get_bind().execute(query, {"trial": trial})}
    recorded_at: dict[str, str] = {}
    versions: Counter[str] = Counter()
    rows = []
    for entry in _entries(trial, "outcome-"):
        try:
            participant = entry["participant"]
            if entry["action"] == "outcome-recorded":
                recorded_at[participant] = entry["at"]
                continue
            row = {
                "trial": trial,
                "sequence": sequences[participant],
                "outcome": _PRIMARY,
                "version": versions[participant] + 1,
                "superseded": _SUPERSEDING[entry["action"]],
                "recorded_at": _utc_time(recorded_at[participant]),
                **_old_value(entry["old"]),
            }
        except (LookupError, TypeError, ValueError):
            # A damaged entry must not lock every trial out. Verification reports it.
            continue
        versions[participant] += 1
        rows.append(row)
    return rows


def _old_value(old: dict[str, Any]) -> dict[str, Any]:
    observed_on = old.get("observed_on")
    return {
        "value": float(old["value"]),
        "delay": max(int(old["delay"]), 0),
        "late": bool(old["late"]),
        "observed_at": _utc_time(old["observed_at"]) if old["observed_at"] else None,
        "observed_on": date.fromisoformat(observed_on) if observed_on else None,
    }


def _utc_time(text: str) -> datetime:
    return datetime.fromisoformat(text).astimezone(UTC).replace(tzinfo=None)


def _entries(trial: str, action_start: str) -> Iterator[dict[str, Any]]:
    """Give the entries whose action starts so, in order. An entry's text opens with its action."""
    query = sa.text(
        "SELECT number, content FROM trail WHERE chain = :trial AND number > :after "
        "AND content LIKE :start ORDER BY number LIMIT :size"
    )
    values = {"trial": trial, "start": f'{{"action":"{action_start}%', "size": _BATCH}
    after = 0
    while rows := op.get_bind().execute(query, values | {"after": after}).all():
        for _, content in rows:
            try:
                yield json.loads(content)
            except ValueError:
                continue
        after = rows[-1].number


def _guard_measurements() -> None:
    fixed = "trial, sequence, outcome, version, value, observed_at, observed_on, recorded_at"
    _forbid("stays", "DELETE")
    _forbid("is_fixed", f"UPDATE OF {fixed}")
    _forbid("stays_superseded", "UPDATE", "OLD.superseded IS NOT NULL")
    if _is_postgresql():
        op.execute(
            "CREATE TRIGGER measurements_stays_whole BEFORE TRUNCATE ON measurements "
            "EXECUTE FUNCTION refuse_change()"
        )
        return
    # SQLite's INSERT OR REPLACE removes a row without firing its delete trigger.
    would_replace = (
        "EXISTS (SELECT 1 FROM measurements WHERE trial = NEW.trial AND sequence = NEW.sequence "
        "AND outcome = NEW.outcome "
        "AND (version = NEW.version OR (superseded IS NULL AND NEW.superseded IS NULL)))"
    )
    _forbid("is_not_replaced", "INSERT", would_replace)


def _forbid(name: str, event: str, condition: str = "TRUE") -> None:
    if _is_postgresql():
        refusal = "EXECUTE FUNCTION refuse_change()"
    else:
        refusal = "BEGIN SELECT RAISE(ABORT, 'this record can never be changed or removed'); END"
    op.execute(
        f"CREATE TRIGGER measurements_{name} BEFORE {event} ON measurements FOR EACH ROW "
        f"WHEN ({condition}) {refusal}"
    )
