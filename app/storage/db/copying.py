"""Copying rows from one database into another."""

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

# In the order of their foreign keys, each with the column that names the trial.
_OWNERS = (
    tables.trials.c.key,
    tables.allocations.c.trial,
    tables.rule_memory.c.trial,
    tables.participants.c.trial,
    tables.measurements.c.trial,
    tables.kits.c.trial,
    tables.interims.c.trial,
    tables.documents.c.trial,
    tables.trail.c.chain,
)
_BATCH_BYTES, _BYTES_A_ROW, _ROWS_FETCHED = 2**21, 400, 100
DATA_TABLES = [table for table in tables.metadata.sorted_tables if table is not tables.handover]


@contextmanager
def scratch_database() -> Iterator[Database]:
    """For work that must hold nobody up. Only its owner can read the folder, which holds seeds."""
    with (
        TemporaryDirectory(prefix="lagwise-") as folder,
        closing(Database(f"sqlite:///{folder}/scratch.db")) as database,
    ):
        with database.write() as connection:
            tables.metadata.create_all(connection)
        yield database


def copy_trial(source: Connection, target: Connection, key: str) -> None:
    """One that has just been built, and so has no tie to any other system."""
    for owner in _OWNERS:
        copy_rows(source, target, owner.table, owner == key)


def copy_rows(
    source: Connection, target: Connection, table: Table, *conditions: ColumnElement[bool]
) -> None:
    names, batch, size = table.c.keys(), list[dict[str, object]](), 0
    for row in _rows(source, table, *conditions):
        batch.append(dict(zip(names, row, strict=True)))
        size += _BYTES_A_ROW + sum(len(x) for x in row if isinstance(x, str | bytes))
        if size >= _BATCH_BYTES:
            _insert(table).run(target, batch)
            batch, size = [], 0
    _insert(table).run(target, batch)


def fingerprint(connection: Connection, table: Table) -> tuple[int, int]:
    """How many rows, and a sum of their hashes: the two databases sort text differently."""
    count = total = 0
    for row in _rows(connection, table):
        # SQLite keeps no sign on a zero.
        plain = repr([x + 0.0 if isinstance(x, float) else x for x in row]).encode()
        count, total = count + 1, total + int.from_bytes(hashlib.sha256(plain).digest())
    return count, total


def _rows(
    connection: Connection, table: Table, *conditions: ColumnElement[bool]
) -> Iterator[Sequence[Any]]:
    query = select(table).where(*conditions).order_by(*table.primary_key)
    with connection.execute(query.execution_options(yield_per=_ROWS_FETCHED)) as rows:
        yield from rows


@cache
def _insert(table: Table) -> Prepared:
    return Prepared(insert(table))
