"""Copying one trial's rows from one database into another."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from tempfile import TemporaryDirectory

from sqlalchemy import Connection, insert, select

from app.storage.db import tables
from app.storage.db.engine import Database
from app.storage.db.prepared import Prepared

# In the order of their foreign keys, each with the column that names the trial.
_OWNERS = (
    tables.trials.c.key,
    tables.allocations.c.trial,
    tables.rule_memory.c.trial,
    tables.participants.c.trial,
    tables.kits.c.trial,
    tables.interims.c.trial,
    tables.documents.c.trial,
    tables.trail.c.chain,
)
_INSERTS = {owner.table: Prepared(insert(owner.table)) for owner in _OWNERS}
_BATCH_BYTES, _BYTES_A_ROW = 2**21, 400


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
    for owner in _OWNERS:
        table, batch, size = owner.table, list[dict[str, object]](), 0
        names = table.c.keys()
        for row in source.execute(select(table).where(owner == key).order_by(*table.primary_key)):
            batch.append(fields := dict(zip(names, row, strict=True)))
            size += _BYTES_A_ROW + len(fields.get("content") or fields.get("result") or "")
            if size >= _BATCH_BYTES:
                _INSERTS[table].run(target, batch)
                batch, size = [], 0
        _INSERTS[table].run(target, batch)
