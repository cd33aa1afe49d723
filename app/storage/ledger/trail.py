"""Reading an audit trail from the database, with only a few megabytes in memory at a time.

An entry is stored as JSON with sorted keys, so its text starts with its action and then its actor.
The searches here rely on that.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

from pydantic_core import from_json
from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Text,
    case,
    func,
    literal_column,
    select,
)

from app.storage.db.tables import trail
from app.trial.trail.chain import Action, Fields, canonical

_ROWS_AT_ONCE = 1_000
_LARGE_BYTES = 8_192

# These expressions are those of the migration's indexes, which a query uses only if it has the very
# same words. The index by action holds a fixed part of the text, from just after `{"action":"`.
_ACTION_START = 12
_ACTION_LENGTH = 22
_CHAIN_AND_ACTION = f"(chain || '/' || substr(content, {_ACTION_START}, {_ACTION_LENGTH}))"
_PARTICIPANT_IN_SQLITE = "json_extract({content}, '$.participant')"
_PARTICIPANT_IN_POSTGRESQL = (
    "split_part(reverse(split_part(reverse({content}), reverse(',\"participant\":'), 1)), "
    "',\"previous\":', 1)"
)
# A time on the very second is written with no fraction. It is given one, so that it sorts rightly.
_TIME = "replace(substr(content, {find}(content, ',\"at\":\"') + 7, 26), 'Z', '.000000')"
_CHAIN_AND_TIME_IN_SQLITE = f"(chain || '/' || {_TIME.format(find='instr')})"
_CHAIN_AND_TIME_IN_POSTGRESQL = f"(chain || '/' || {_TIME.format(find='strpos')}) COLLATE \"C\""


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


def has_any_action(entries: FromClause, actions: Iterable[str]) -> ColumnElement[bool]:
    """Give the condition that an entry has one of these actions. It uses no index.

    `entries` is the table of trails, or an alias of it.
    """
    action_part = func.substr(entries.c.content, _ACTION_START, _ACTION_LENGTH)
    return action_part.in_([_as_indexed(action) for action in actions])


def chain_and_participant(connection: Connection, entries: FromClause) -> ColumnElement[str]:
    """Give what the index by participant holds. It has only the entries that have a site."""
    is_sqlite = connection.dialect.name == "sqlite"
    template = _PARTICIPANT_IN_SQLITE if is_sqlite else _PARTICIPANT_IN_POSTGRESQL
    participant = template.format(content=f"{entries.description}.content")
    return literal_column(f"({entries.description}.chain || '/' || {participant})", Text)


def first_entry_since(connection: Connection, chain: str, time: datetime) -> int | None:
    """Give the number of the first entry that was made at this time in UTC, or later.

    A clock can step back, so it need not be the one with the earliest such time.
    """
    is_sqlite = connection.dialect.name == "sqlite"
    expression = _CHAIN_AND_TIME_IN_SQLITE if is_sqlite else _CHAIN_AND_TIME_IN_POSTGRESQL
    earliest = time.replace(tzinfo=None).isoformat(timespec="microseconds")
    # A colon sorts after every digit.
    is_since = literal_column(expression, Text).between(f"{chain}/{earliest}", f"{chain}/:")
    first: int | None = connection.scalar(select(func.min(trail.c.number)).where(is_since))
    return first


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
            matches &= has_any_action(trail, [action])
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
    if participant and connection.dialect.name == "postgresql":
        # Its index cuts the id out of the text, so the id is still written as JSON.
        participant = canonical(participant)
    is_theirs = chain_and_participant(connection, trail) == f"{chain}/{participant}"
    # The index has only the entries that have a site, as all those about a participant do.
    return is_theirs & trail.c.site.is_not(None)


def _as_indexed(action: str) -> str:
    """Give what the index holds for an action: its name, and as much of what follows as fits."""
    return f'{action}","actor":{{"id":"'[:_ACTION_LENGTH]
