"""Copying rows from one database into another, to import a trial or to move the whole service."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, insert, select

from app.storage.db import tables
from app.storage.db.engine import Database
from app.storage.db.prepared import Prepared

# The column that names the trial in each table of a trial, in the order of their foreign keys.
_TRIAL_KEY_COLUMNS = (
    tables.trials.c.key,
    tables.allocations.c.trial,
    tables.rule_memory.c.trial,
    tables.participants.c.trial,
    tables.measurements.c.trial,
    tables.kits.c.trial,
    tables.kit_counts.c.trial,
    tables.interims.c.trial,
    tables.documents.c.trial,
    tables.trail.c.chain,
)
_BATCH_BYTES = 2**21
# Roughly what a row takes in memory, apart from its texts and bytes.
_ROW_OVERHEAD_BYTES = 400
_ROWS_FETCHED_AT_ONCE = 100

DATA_TABLES = [table for table in tables.metadata.sorted_tables if table is not tables.handover]


@contextmanager
def scratch_database() -> Iterator[Database]:
    """Give an empty, temporary database, for long work that must hold nobody up.

    It will hold seeds, so it is in a folder that only its owner can read.
    """
    with (
        TemporaryDirectory(prefix="lagwise-") as folder,
        closing(Database(f"sqlite:///{folder}/scratch.db")) as database,
    ):
        with database.write() as connection:
            tables.metadata.create_all(connection)
        yield database


def copy_trial(source: Connection, target: Connection, key: str) -> None:
    """Copy a trial that has just been built, and so has no subscriptions or link to REDCap."""
    for key_column in _TRIAL_KEY_COLUMNS:
        copy_rows(source, target, key_column.table, key_column == key)


def copy_rows(
    source: Connection, target: Connection, table: Table, *conditions: ColumnElement[bool]
) -> None:
    """Copy the rows that meet the conditions, with only a few megabytes in memory at a time."""
    names = table.c.keys()
    batch: list[dict[str, object]] = []
    batch_bytes = 0
    for row in _stream_rows(source, table, conditions):
        batch.append(dict(zip(names, row, strict=True)))
        batch_bytes += _ROW_OVERHEAD_BYTES
        batch_bytes += sum(len(value) for value in row if isinstance(value, str | bytes))
        if batch_bytes >= _BATCH_BYTES:
            _insert_into(table).run(target, batch)
            batch = []
            batch_bytes = 0
    _insert_into(table).run(target, batch)


def fingerprint(connection: Connection, table: Table) -> tuple[int, int]:
    """Give the number of rows and the sum of their hashes, by which a copy can be checked.

    A sum does not depend on the order of the rows, and the two databases sort text differently.
    """
    row_count = 0
    hash_sum = 0
    for row in _stream_rows(connection, table):
        # Adding zero turns -0.0 into 0.0, since SQLite keeps no sign on a zero.
        values = [value + 0.0 if isinstance(value, float) else value for value in row]
        row_count += 1
        hash_sum += int.from_bytes(hashlib.sha256(repr(values).encode()).digest())
    return row_count, hash_sum


def _stream_rows(
    connection: Connection, table: Table, conditions: Sequence[ColumnElement[bool]] = ()
) -> Iterator[Sequence[Any]]:
    query = select(table).where(*conditions).order_by(*table.primary_key)
    with connection.execute(query.execution_options(yield_per=_ROWS_FETCHED_AT_ONCE)) as rows:
        yield from rows


@cache
def _insert_into(table: Table) -> Prepared:
    return Prepared(insert(table))
