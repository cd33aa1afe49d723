"""Checks that a database can do all that is needed, made at the start and not at an enrolment."""

from sqlalchemy import Connection, false, insert, select, update

from app.common.errors import CannotStart
from app.storage.db.tables import (
    allocations,
    measurements,
    metadata,
    participants,
    rule_memory,
    screening,
    trials,
)

# SQL_ASCII keeps the bytes of UTF-8 as they come.
_UNICODE_ENCODINGS = ("UTF8", "SQL_ASCII")
# One column of each table on which an update is tried.
_UPDATED_COLUMNS = (
    trials.c.enrolled,
    allocations.c.probability,
    rule_memory.c.numbers,
    participants.c.status,
    measurements.c.superseded,
    screening.c.counts,
)


def require_unicode(connection: Connection) -> None:
    if connection.dialect.name == "sqlite":
        return
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding not in _UNICODE_ENCODINGS:
        raise CannotStart(
            f"The database's encoding is {encoding}, which cannot hold every name, so enrolments "
            "could fail. Nothing was changed. Make a UTF8 one with `createdb --encoding UTF8 "
            "--locale C --template template0 NAME`, and give its URL in place of this one. If this "
            "one holds trials, first stop every server and run `pg_dump OLD_URL | psql NEW_URL`."
        )


def require_not_read_only(connection: Connection) -> None:
    if connection.dialect.name == "sqlite":
        return
    if connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "on":
        raise CannotStart(
            "The database is read-only: it is a standby, or default_transaction_read_only is on. "
            "Give the URL of one that takes writes. If the URL names several hosts, "
            "add target_session_attrs=read-write."
        )


def require_write_access(connection: Connection) -> None:
    """Try writes that change no row, but that a read-only user or file is refused all the same."""
    for table in metadata.sorted_tables:
        no_rows = select(table).where(false())
        connection.execute(insert(table).from_select(table.c.keys(), no_rows))
    for column in _UPDATED_COLUMNS:
        connection.execute(update(column.table).where(false()).values({column: column}))
