"""Corrected sites, look-alike ids, up to eight arms, baseline values, amendments, kits, the
console's sessions, and one table for what any assignment rule remembers."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

from app.common.requests.lookalikes import plain_form

revision = "0002"
down_revision = "0001"

_BATCH = 10_000
_ARM_CHECKS = {
    "is_an_arm": "arm BETWEEN 0 AND 7",
    "arm_follows_draw": "(arm > 0) = (random_number < probability)",
    "chances_are_kept": "arm < 2 OR random_number IS NULL OR chances IS NOT NULL",
}
_NEW_COLUMNS = ("corrected_site", "plain_key", "chances", "baseline", "corrected_baseline", "kit")
_REFUSAL = "BEGIN SELECT RAISE(ABORT, 'this record can never be changed or removed'); END"


def upgrade() -> None:
    postgresql = op.get_bind().dialect.name == "postgresql"
    op.create_table(
        "rule_memory",
        sa.Column("trial", sa.Text, sa.ForeignKey("trials.key"), primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("numbers", sa.Text, nullable=False),
    )
    op.add_column("trials", sa.Column("amendments", sa.Text, nullable=False, server_default="[]"))
    _move_counts()
    (_alter_tables if postgresql else _rebuild_tables)()
    _fill_plain_keys()
    # Not unique: a trial that has look-alike ids already keeps them.
    op.execute(
        "CREATE INDEX ids_that_look_alike ON participants (plain_key) WHERE plain_key IS NOT NULL"
    )

    _count_delays()
    _create_kits()
    _create_sessions()
    _index_for_pages(postgresql)

    refusal = "EXECUTE FUNCTION refuse_change()" if postgresql else _REFUSAL

    def forbid(name: str, table: str, event: str, when: str = "TRUE") -> None:
        each = "" if event == "TRUNCATE" else f"FOR EACH ROW WHEN ({when})"
        op.execute(f"CREATE TRIGGER {table}_{name} BEFORE {event} ON {table} {each} {refusal}")

    for table in ("rule_memory", "kits"):
        forbid("stays", table, "DELETE")
        if postgresql:
            forbid("stays_whole", table, "TRUNCATE")
    forbid("draw_is_fixed", "participants", "UPDATE OF chances, baseline")
    forbid("identity_is_fixed", "access_keys", "UPDATE OF identity")
    forbid("is_fixed", "kits", "UPDATE OF trial, number, key, code, arm, expires_on")
    back_in_stock = "NEW.status = 'in_stock' OR NEW.participant <> OLD.participant"
    forbid("is_given_once", "kits", "UPDATE", f"OLD.status <> 'in_stock' AND ({back_in_stock})")
    if not postgresql:
        same = "key = NEW.key", "trial = NEW.trial AND number = NEW.number"
        taken = " OR ".join(f"EXISTS (SELECT 1 FROM kits WHERE {each})" for each in same)
        forbid("is_not_replaced", "kits", "INSERT", taken)


def _count_delays() -> None:
    op.add_column("trials", sa.Column("outcomes_by_delay", sa.Text))
    connection, counts = op.get_bind(), dict[str, dict[int, int]]()
    query = "SELECT trial, delay, COUNT(*) FROM participants WHERE delay >= 0 GROUP BY trial, delay"
    for trial, delay, count in connection.execute(sa.text(query)).all():
        counts.setdefault(trial, {})[delay] = count
    store = sa.text("UPDATE trials SET outcomes_by_delay = :counts WHERE key = :key")
    for trial, own in counts.items():
        listed = ",".join(str(own.get(delay, 0)) for delay in range(max(own) + 1))
        connection.execute(store, {"key": trial, "counts": listed})


def _create_kits() -> None:
    op.create_table(
        "kits",
        sa.Column("trial", sa.Text, sa.ForeignKey("trials.key")),
        *_columns(sa.Integer, "number arm"),
        *_columns(sa.Text, "key code status"),
        *_columns(sa.Text, "shelf site participant", nullable=True),
        *_columns(sa.Date, "expires_on", nullable=True),
        sa.PrimaryKeyConstraint("trial", "number"),
        sa.UniqueConstraint("key", name="one_kit_a_code"),
        sa.CheckConstraint("(shelf IS NOT NULL) = (status = 'in_stock')", name="shelved_in_stock"),
        sa.CheckConstraint(
            "(participant IS NOT NULL) = (status IN ('given', 'replaced'))", name="given_to_someone"
        ),
    )
    op.execute(
        "CREATE INDEX kits_in_stock ON kits (shelf, number, expires_on) WHERE shelf IS NOT NULL"
    )


def _create_sessions() -> None:
    op.add_column("access_keys", sa.Column("identity", sa.Text))
    op.create_table(
        "sessions",
        sa.Column("digest", sa.Text, primary_key=True),
        *_columns(sa.Text, "key"),
        *_columns(sa.DateTime, "started_at seen_at"),
    )
    op.create_table(
        "drafts",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("saved_at", sa.DateTime, nullable=False, index=True),
        *_columns(sa.Text, "answers"),
        *_columns(sa.Text, "result", nullable=True),
        *_columns(sa.LargeBinary, "file", nullable=True),
    )


def _index_for_pages(postgresql: bool) -> None:
    """Entries are found by their own text, so no column beside it can disagree with it."""
    op.execute(
        "CREATE INDEX awaiting_an_outcome ON participants (trial, sequence) "
        "WHERE value IS NULL AND status IN ('active', 'randomized_in_error')"
    )
    about = "json_extract(content, '$.participant')"
    if (
        postgresql
    ):  # Its own JSON functions refuse escapes in a database whose encoding is SQL_ASCII.
        about = (
            "split_part(reverse(split_part(reverse(content), reverse(',\"participant\":'), 1)), "
            "',\"previous\":', 1)"
        )
    op.execute(
        f"CREATE INDEX entries_by_participant ON trail ((chain || '/' || {about}), number) "
        "WHERE site IS NOT NULL"
    )
    op.execute(
        "CREATE INDEX entries_by_action ON trail ((chain || '/' || substr(content, 12, 22)), "
        "number)"
    )


def _move_counts() -> None:
    """Of the counts in `allocations`, only those of `dbcd` were ever drawn from."""
    connection = op.get_bind()
    move = sa.text(
        "INSERT INTO rule_memory (trial, name, numbers) "
        "SELECT trial, 'stage=' || stage || ', stratum=' || stratum, "
        "(enrolled - treated) || ',' || treated FROM allocations "
        "WHERE trial = :key AND enrolled > 0"
    )
    for key, protocol in connection.execute(sa.text("SELECT key, protocol FROM trials")).all():
        if json.loads(protocol)["design"]["allocation"]["assignment"] == "dbcd":
            connection.execute(move, {"key": key})


def _alter_tables() -> None:
    for name in _NEW_COLUMNS:
        op.add_column("participants", sa.Column(name, sa.Text))
    for name in ("is_an_arm", "arm_follows_draw"):
        op.drop_constraint(name, "participants")
    for name, condition in _ARM_CHECKS.items():
        op.create_check_constraint(name, "participants", condition)
    op.add_column("allocations", sa.Column("chances", sa.Text))
    for name in ("enrolled", "treated"):
        op.drop_column("allocations", name)


def _rebuild_tables() -> None:
    """SQLite cannot alter a check. Foreign keys stay on, so the rows wait in plain copies."""
    connection = op.get_bind()
    kept = {
        "allocations": "trial, stage, stratum, probability",
        "participants": ", ".join(
            x["name"] for x in sa.inspect(connection).get_columns("participants")
        ),
    }
    # Dropping a table drops these without a word.
    guards = connection.scalars(
        sa.text(
            "SELECT sql FROM sqlite_master WHERE tbl_name IN ('allocations', 'participants') "
            "AND type = 'trigger'"
        )
    ).all()
    # Without it, each row that is dropped would search the whole table for its follower.
    op.execute("CREATE INDEX followers ON participants (trial, follows)")
    for table in reversed(kept):
        op.execute(f"CREATE TABLE waiting_{table} AS SELECT * FROM {table} ORDER BY rowid")
        op.execute(f"DROP TABLE {table}")
    _create_tables()
    for table, columns in kept.items():
        order = "trial, sequence" if table == "participants" else "rowid"
        rows = f"SELECT {columns} FROM waiting_{table} ORDER BY {order}"
        op.execute(f"INSERT INTO {table} ({columns}) {rows}")
        op.execute(f"DROP TABLE waiting_{table}")
    for statement in guards:
        connection.exec_driver_sql(statement)
    if connection.exec_driver_sql("PRAGMA foreign_key_check").first():
        raise RuntimeError("A row has lost the row that it refers to. Nothing was changed.")


def _columns(kind: Any, names: str, *, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names.split()]


def _create_tables() -> None:
    op.create_table(
        "allocations",
        sa.Column("trial", sa.Text, sa.ForeignKey("trials.key")),
        *_columns(sa.Integer, "stage stratum"),
        *_columns(sa.Double, "probability"),
        *_columns(sa.Text, "chances", nullable=True),
        sa.PrimaryKeyConstraint("trial", "stage", "stratum"),
        sa.CheckConstraint("probability BETWEEN 0 AND 1", name="is_a_probability"),
    )
    checks = _ARM_CHECKS | {
        "follows_the_last": "COALESCE(follows, 0) = sequence - 1",
        "draw_is_kept": "origin <> 'randomized' OR random_number + probability IS NOT NULL",
        "has_a_delay": "(value IS NULL) = (delay IS NULL) AND delay >= 0",
    }
    op.create_table(
        "participants",
        # What an interim reads comes first, since SQLite walks a row from its start.
        *_columns(sa.Integer, "sequence stage stratum arm"),
        *_columns(sa.Integer, "delay", nullable=True),
        *_columns(sa.Double, "value", nullable=True),
        *_columns(sa.Boolean, "late unblinded"),
        *_columns(sa.Text, "trial status"),
        *_columns(sa.Text, "baseline corrected_baseline", nullable=True),
        *_columns(sa.Text, "key id origin"),
        *_columns(sa.DateTime, "enrolled_at"),
        *_columns(sa.Integer, "follows corrected_stratum", nullable=True),
        *_columns(sa.Double, "probability random_number retracted_value", nullable=True),
        *_columns(sa.Text, "site same_as corrected_site plain_key chances kit", nullable=True),
        *_columns(sa.DateTime, "observed_at recorded_at", nullable=True),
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
        *(sa.CheckConstraint(condition, name=name) for name, condition in checks.items()),
    )


def _fill_plain_keys() -> None:
    connection, after = op.get_bind(), ""
    batch = sa.text(
        "SELECT key, trial, id FROM participants WHERE key > :after ORDER BY key LIMIT :n"
    )
    fill = sa.text("UPDATE participants SET plain_key = :plain WHERE key = :key")
    while rows := connection.execute(batch, {"after": after, "n": _BATCH}).all():
        keys = [{"key": key, "plain": f"{trial}/{plain_form(name)}"} for key, trial, name in rows]
        if unusual := [each for each in keys if each["plain"] != each["key"]]:
            connection.execute(fill, unusual)
        after = rows[-1].key
