"""Keeping a database from taking any change while, and after, it is copied to another.

Triggers do it, so that it holds for every server, even one that is running.
"""

from itertools import product
from typing import Literal, NamedTuple

from sqlalchemy import Connection, delete, insert, select

from app.common.errors import CannotStart
from app.storage.db.copying import DATA_TABLES
from app.storage.db.faults import CLOSED_WORDS
from app.storage.db.tables import handover

HandoverState = Literal["leaving", "left", "filling", "arriving"]
_EVENTS = ("INSERT", "UPDATE", "DELETE")
_GUARDED = [table.name for table in DATA_TABLES]


class Handover(NamedTuple):
    token: str
    """The same in both databases of one copy."""
    state: HandoverState
    other_place: str


def handover_of(connection: Connection) -> Handover | None:
    row = connection.execute(select(handover)).first()
    return Handover(*row) if row else None


def close_to_changes(connection: Connection, mark: Handover) -> None:
    if connection.dialect.name == "sqlite":
        refusal = f"BEGIN SELECT RAISE(ABORT, '{CLOSED_WORDS}'); END"
    else:
        # Whoever holds a trial's lock finishes first.
        connection.exec_driver_sql("LOCK TABLE trials IN EXCLUSIVE MODE")
        connection.exec_driver_sql(
            "CREATE FUNCTION refuse_as_copied() RETURNS trigger LANGUAGE plpgsql AS "
            f"$$ BEGIN RAISE EXCEPTION '{CLOSED_WORDS}'; END $$"
        )
        refusal = "EXECUTE FUNCTION refuse_as_copied()"
    for table, event in product(_GUARDED, _EVENTS):
        when = f"BEFORE {event} ON {table} FOR EACH ROW"
        connection.exec_driver_sql(f"CREATE TRIGGER {_trigger(table, event)} {when} {refusal}")
    connection.execute(insert(handover), mark._asdict())


def open_to_changes(connection: Connection) -> None:
    if not connection.execute(delete(handover)).rowcount:
        return
    if connection.dialect.name == "sqlite":
        for table, event in product(_GUARDED, _EVENTS):
            connection.exec_driver_sql(f"DROP TRIGGER IF EXISTS {_trigger(table, event)}")
    else:
        connection.exec_driver_sql("DROP FUNCTION IF EXISTS refuse_as_copied CASCADE")


def require_open(connection: Connection) -> None:
    if (found := handover_of(connection)) is None:
        return
    other = found.other_place
    why = {
        "leaving": f"This database is being copied to {other}. If that was cut short, run "
        "`lagwise copy-database` again, or run it with --cancel to go on here.",
        "left": f"This database was copied to {other}, and its trials go on there. Point "
        "LAGWISE_DATABASE_URL at that one.",
    }
    unfinished = (
        f"The copy from {other} into this database is not finished. If it was cut short, run the "
        "same `lagwise copy-database` again."
    )
    raise CannotStart(why.get(found.state, unfinished))


def _trigger(table: str, event: str) -> str:
    return f"{table}_takes_no_{event.lower()}"
