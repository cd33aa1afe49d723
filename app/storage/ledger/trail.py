"""Reading a chain's entries in order, with only a few megabytes of them in memory at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, Text, case, func, literal_column, select

from app.storage.db.tables import trail
from app.trial.trail.chain import Fields, canonical

_BATCH = 1_000
_LARGE_BYTES = 8_192


@dataclass(slots=True)
class TrailRow:
    number: int
    content: str
    hash: str

    def entry(self) -> Fields:
        entry: Fields = from_json(self.content, cache_strings="keys")
        entry["hash"] = self.hash
        return entry


def latest_rows(
    connection: Connection,
    chain: str,
    *conditions: ColumnElement[bool],
    action: str | None = None,
    participant: str | None = None,
    limit: int,
) -> list[TrailRow]:
    """The newest that match, newest first. The expressions are those of the migration's indexes."""
    about = "json_extract(content, '$.participant')"
    if connection.dialect.name != "sqlite":
        participant = participant and canonical(participant)
        about = (
            "split_part(reverse(split_part(reverse(content), reverse(',\"participant\":'), 1)), "
            "',\"previous\":', 1)"
        )
    # An entry's keys are sorted, so its text starts with its action and then its actor.
    start = f'{action}","actor":{{"id":"'[:22]
    if participant is not None:
        found = literal_column(f"(chain || '/' || {about})", Text) == f"{chain}/{participant}"
        found &= trail.c.site.is_not(None)
        if action:
            found &= func.substr(trail.c.content, 12, 22) == start
    elif action:
        found = (
            literal_column("(chain || '/' || substr(content, 12, 22))", Text) == f"{chain}/{start}"
        )
    else:
        found = trail.c.chain == chain
    query = select(*trail.c["number", "content", "hash"]).where(found, *conditions)
    query = query.order_by(trail.c.number.desc())
    return [TrailRow(*row) for row in connection.execute(query.limit(limit))]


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
