"""Reading a chain's entries in order, with only a few megabytes of them in memory at a time."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, case, func, select

from app.storage.db.tables import trail
from app.storage.ledger.chain import Fields

_BATCH = 1_000
_LARGE_BYTES = 8_192


class TrailRow(NamedTuple):
    number: int
    content: str
    hash: str

    def entry(self) -> Fields:
        return {**json.loads(self.content), "hash": self.hash}


def trail_rows(
    connection: Connection, chain: str, *conditions: ColumnElement[bool], after: int = 0
) -> Iterator[TrailRow]:
    """Small entries come in batches, and each large one by itself."""
    length = func.length if connection.dialect.name == "sqlite" else func.octet_length
    if_small = case((length(trail.c.content) < _LARGE_BYTES, trail.c.content))
    batch = select(trail.c.number, if_small, trail.c.hash).where(
        trail.c.chain == chain, *conditions
    )
    batch = batch.order_by(trail.c.number).limit(_BATCH)
    whole = select(trail.c.content).where(trail.c.chain == chain)
    while rows := connection.execute(batch.where(trail.c.number > after)).all():
        for after, content, hash_ in rows:
            if content is None:
                content = connection.execute(whole.where(trail.c.number == after)).scalar_one()
            yield TrailRow(after, content, hash_)
