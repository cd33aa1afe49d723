"""Writing many rows to a statement, under the same constraints and triggers as one at a time.

Values come as the driver takes them.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from pydantic_core import to_json
from sqlalchemy import JSON, Connection, TableClause, Text, Update, cast, column, func, literal
from sqlalchemy.sql.elements import BindParameter
from sqlalchemy.sql.visitors import replacement_traverse

MANY_ROWS = 100
# What is sent to PostgreSQL faster than it can take it waits in our memory.
_MOST_ROWS = 10_000


def insert_rows(
    connection: Connection,
    table: TableClause[Any],
    names: Sequence[str],
    rows: Iterable[Sequence[object]],
) -> None:
    """PostgreSQL stores a row while the next is made, so making one must not use the database."""
    quote, cursor = connection.dialect.identifier_preparer.quote, driver_cursor(connection)
    into = f"{table.name} ({', '.join(quote(table.c[name].name) for name in names)})"
    if connection.dialect.name == "postgresql":
        for batch in _batches(rows, _MOST_ROWS):
            with cursor.copy(f"COPY {into} FROM STDIN") as copy:
                for row in batch:
                    copy.write_row(row)
        return
    one = f"({', '.join('?' * len(names))})"
    many = f"INSERT INTO {into} VALUES {', '.join([one] * MANY_ROWS)}"
    for few in map(list, _batches(rows, MANY_ROWS)):
        if len(few) == MANY_ROWS:
            cursor.execute(many, list(chain.from_iterable(few)))
        else:
            cursor.executemany(f"INSERT INTO {into} VALUES {one}", few)


def update_rows(
    connection: Connection,
    statement: Update,
    sets: Sequence[str],
    names: Sequence[str],
    rows: Iterable[Sequence[object]],
) -> None:
    """For PostgreSQL. `names` are the statement's parameters; no two rows may change the same."""
    kinds = statement.compile(connection, column_keys=sets).binds
    for batch in _batches(rows, _MOST_ROWS):
        records = to_json([dict(zip(names, row, strict=True)) for row in batch]).decode()
        # JSON, unlike JSONB, keeps a number's digits and sign as they were written.
        given = (
            func.json_to_recordset(cast(literal(records, Text), JSON))
            .table_valued(*(column(name, kinds[name].type) for name in names))
            .render_derived(with_types=True)
        )
        connection.execute(_taking_from(given.c, statement, sets))


def driver_cursor(connection: Connection) -> Any:
    """One for the connection's life: psycopg sets up its converters anew for each cursor."""
    if "cursor" not in connection.info:
        connection.info["cursor"] = connection.connection.cursor()
    return connection.info["cursor"]


def _taking_from(given: Any, statement: Update, sets: Sequence[str]) -> Update:
    def swap(element: Any, **_: object) -> Any:
        return given[element.key] if isinstance(element, BindParameter) else None

    swapped = replacement_traverse(statement, {}, swap)
    assert isinstance(swapped, Update)
    return swapped.values({name: given[name] for name in sets})


def _batches(rows: Iterable[Sequence[object]], size: int) -> Iterator[Iterator[Sequence[object]]]:
    """Each must be used up before the next is asked for."""
    rest = iter(rows)
    for first in rest:
        yield chain([first], islice(rest, size - 1))
