"""Reading an audit trail from the database, with only a few megabytes in memory at a time.

An entry is stored as JSON with sorted keys, so its text starts with its action and then its actor.
The searches here rely on that.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, Text, case, func, literal_column, select

from app.storage.db.tables import trail
from app.trial.trail.chain import Action, Fields, canonical

_ROWS_AT_ONCE = 1_000
_LARGE_BYTES = 8_192

# These expressions are those of the migration's indexes, which a query uses only if it has the very
# same words. The index by action holds a fixed part of the text, from just after `{"action":"`.
_ACTION_START = 12
_ACTION_LENGTH = 22
_CHAIN_AND_ACTION = f"(chain || '/' || substr(content, {_ACTION_START}, {_ACTION_LENGTH}))"
_PARTICIPANT_IN_SQLITE = "json_extract(content, '$.participant')"
_PARTICIPANT_IN_POSTGRESQL = (
    "split_part(reverse(split_part(reverse(content), reverse(',\"participant\":'), 1)), "
    "',\"previous\":', 1)"
)


@dataclass(slots=True)
class TrailRow:
    number: int
    content: str
    hash: str

    def entry(self) -> Fields:
        entry: Fields = from_json(self.content, cache_strings="keys")
        entry["hash"] = self.hash
        return entry


def has_action(action: Action) -> ColumnElement[bool]:
    """Give the condition that an entry has this action. It uses no index."""
    return trail.c.content.startswith(f'{{"action":"{action}"')


def latest_rows(
    connection: Connection,
    chain: str,
    *conditions: ColumnElement[bool],
    action: str | None = None,
    participant: str | None = None,
    limit: int,
) -> list[TrailRow]:
    """Give the newest entries that match, newest first, by way of an index."""
    if participant is not None:
        matches = _is_about(connection, chain, participant)
        if action:
            action_part = func.substr(trail.c.content, _ACTION_START, _ACTION_LENGTH)
            matches &= action_part == _as_indexed(action)
    elif action:
        matches = literal_column(_CHAIN_AND_ACTION, Text) == f"{chain}/{_as_indexed(action)}"
    else:
        matches = trail.c.chain == chain
    query = (
        select(trail.c.number, trail.c.content, trail.c.hash)
        .where(matches, *conditions)
        .order_by(trail.c.number.desc())
        .limit(limit)
    )
    return [TrailRow(*row) for row in connection.execute(query)]


def trail_rows(
    connection: Connection, chain: str, *conditions: ColumnElement[bool], after: int = 0
) -> Iterator[TrailRow]:
    """Give the entries that match, in order, from after the one with the number `after`.

    Small entries are fetched in batches, and each large one by itself.
    """
    length = func.length if connection.dialect.name == "sqlite" else func.octet_length
    content_if_small = case((length(trail.c.content) < _LARGE_BYTES, trail.c.content))
    batch_query = (
        select(trail.c.number, content_if_small, trail.c.hash)
        .where(trail.c.chain == chain, *conditions)
        .order_by(trail.c.number)
        .limit(_ROWS_AT_ONCE)
    )
    content_query = select(trail.c.content).where(trail.c.chain == chain)
    while rows := connection.execute(batch_query.where(trail.c.number > after)).all():
        for number, content, entry_hash in rows:
            if content is None:
                large_entry = connection.execute(content_query.where(trail.c.number == number))
                content = large_entry.scalar_one()
            yield TrailRow(number, content, entry_hash)
        after = rows[-1].number


def _is_about(connection: Connection, chain: str, participant: str) -> ColumnElement[bool]:
    """Give the condition that an entry of this chain is about this participant."""
    if connection.dialect.name == "sqlite":
        expression = _PARTICIPANT_IN_SQLITE
    else:
        # This one cuts the id out of the text, so it is still written as JSON.
        expression = _PARTICIPANT_IN_POSTGRESQL
        if participant:
            participant = canonical(participant)
    chain_and_participant = literal_column(f"(chain || '/' || {expression})", Text)
    # The index has only the entries that have a site, as all those about a participant do.
    return (chain_and_participant == f"{chain}/{participant}") & trail.c.site.is_not(None)


def _as_indexed(action: str) -> str:
    """Give what the index holds for an action: its name, and as much of what follows as fits."""
    return f'{action}","actor":{{"id":"'[:_ACTION_LENGTH]
