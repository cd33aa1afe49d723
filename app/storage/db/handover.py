"""Keeping a database from taking any change while, and after, it is copied to another.

Triggers refuse the changes, so this holds for every server, even one that is already running.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Literal, NamedTuple

from sqlalchemy import Connection, delete, insert, inspect, select

from app.common.errors import CannotStart
from app.storage.db.copying import DATA_TABLES
from app.storage.db.faults import CLOSED_BY_HANDOVER
from app.storage.db.tables import handover

HandoverState = Literal[
    "leaving",  # The old database, while it is copied
    "left",  # The old database, for good
    "filling",  # The new database, until the copied rows are committed
    "arriving",  # The new database, from then until it is opened
]
_OPERATIONS = ("INSERT", "UPDATE", "DELETE")
_GUARDED_TABLES = [table.name for table in DATA_TABLES]


class Handover(NamedTuple):
    """The row that marks a database as one end of a copy."""

    token: str
    """It is the same in the old database and the new."""
    state: HandoverState
    other_place: str


def handover_of(connection: Connection) -> Handover | None:
    row = connection.execute(select(handover)).first()
    return Handover(*row) if row else None


def close_to_changes(connection: Connection, mark: Handover) -> None:
    """Put a trigger that refuses every write on each table, and store the mark."""
    if connection.dialect.name == "sqlite":
        refusal = f"BEGIN SELECT RAISE(ABORT, '{CLOSED_BY_HANDOVER}'); END"
    else:
        # Whoever holds a trial's lock finishes first.
        connection.exec_driver_sql("LOCK TABLE trials IN EXCLUSIVE MODE")
        connection.exec_driver_sql(
            "CREATE FUNCTION refuse_as_copied() RETURNS trigger LANGUAGE plpgsql AS "
            f"$$ BEGIN RAISE EXCEPTION '{CLOSED_BY_HANDOVER}'; END $$"
        )
        refusal = "EXECUTE FUNCTION refuse_as_copied()"
    for table, operation in product(_GUARDED_TABLES, _OPERATIONS):
        name = _trigger_name(table, operation)
        connection.exec_driver_sql(
            f"CREATE TRIGGER {name} BEFORE {operation} ON {table} FOR EACH ROW {refusal}"
        )
    connection.execute(insert(handover), mark._asdict())


def open_to_changes(connection: Connection) -> None:
    """Remove the mark and the triggers, if the database has them."""
    marks_removed = connection.execute(delete(handover)).rowcount
    if not marks_removed:
        return
    if connection.dialect.name == "sqlite":
        for table, operation in product(_GUARDED_TABLES, _OPERATIONS):
            connection.exec_driver_sql(f"DROP TRIGGER IF EXISTS {_trigger_name(table, operation)}")
    else:
        connection.exec_driver_sql("DROP FUNCTION IF EXISTS refuse_as_copied CASCADE")


@contextmanager
def opened_for_upgrade(connection: Connection) -> Iterator[None]:
    """Let migrations change a closed database, and then close it again, new tables included.

    It all happens in the caller's one transaction, so nobody else sees the database open.
    """
    mark = handover_of(connection) if inspect(connection).has_table(handover.name) else None
    # A database that is being filled has the mark alone, and no triggers.
    if mark is None or mark.state == "filling":
        yield
        return
    open_to_changes(connection)
    yield
    close_to_changes(connection, mark)


def require_open(connection: Connection) -> None:
    """Refuse a database that is one end of a copy, and tell the operator what to do."""
    mark = handover_of(connection)
    if mark is None:
        return
    if mark.state == "leaving":
        raise CannotStart(
            f"This database is being copied to {mark.other_place}. If that was cut short, run "
            "`lagwise copy-database` again, or run it with --cancel to go on here."
        )
    if mark.state == "left":
        raise CannotStart(
            f"This database was copied to {mark.other_place}, and its trials go on there. Point "
            "LAGWISE_DATABASE_URL at that one."
        )
    raise CannotStart(
        f"The copy from {mark.other_place} into this database is not finished. If it was cut "
        "short, run the same `lagwise copy-database` again."
    )


def _trigger_name(table: str, operation: str) -> str:
    return f"{table}_takes_no_{operation.lower()}"
