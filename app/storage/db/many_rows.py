"""Writing many rows with one statement, under the same constraints and triggers as one at a time.

SQLAlchemy's column types convert nothing here, so the values must be as the driver takes them.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from pydantic_core import to_json
from sqlalchemy import JSON, Connection, TableClause, Text, Update, cast, column, func, literal
from sqlalchemy.sql.elements import BindParameter
from sqlalchemy.sql.visitors import replacement_traverse

# From this many rows on, it is worth writing them together. One INSERT in SQLite takes as many.
MANY_ROWS = 100
# One statement in PostgreSQL takes no more, since what it has not yet taken waits in our memory.
_MOST_ROWS = 10_000

_Row = Sequence[object]


def insert_rows(
    connection: Connection, table: TableClause[Any], names: Sequence[str], rows: Iterable[_Row]
) -> None:
    """Insert rows that hold a value for each of the named columns.

    PostgreSQL stores a row while the next is made, so making one must not use the database.
    """
    quote = connection.dialect.identifier_preparer.quote
    cursor = driver_cursor(connection)
    column_list = ", ".join(quote(table.c[name].name) for name in names)
    target = f"{table.name} ({column_list})"
    if connection.dialect.name == "postgresql":
        _copy_into_postgresql(cursor, target, rows)
    else:
        _insert_into_sqlite(cursor, target, rows, column_count=len(names))


def update_rows(
    connection: Connection,
    statement: Update,
    *,
    set_columns: Sequence[str],
    parameters: Sequence[str],
    rows: Iterable[_Row],
) -> None:
    """Run an update for many rows of parameters, by joining to them. It is for PostgreSQL only.

    No two rows of parameters may change the same row of the table.
    """
    binds = statement.compile(connection, column_keys=set_columns).binds
    for batch in _batches(rows, _MOST_ROWS):
        records = to_json([dict(zip(parameters, row, strict=True)) for row in batch]).decode()
        # JSON, unlike JSONB, keeps a number's digits and sign as they were written.
        records_json = cast(literal(records, Text), JSON)
        typed_columns = [column(name, binds[name].type) for name in parameters]
        recordset = (
            func.json_to_recordset(records_json)
            .table_valued(*typed_columns)
            .render_derived(with_types=True)
        )
        connection.execute(_with_parameters_from(recordset.c, statement, set_columns))


def driver_cursor(connection: Connection) -> Any:
    """Give the connection's one cursor. psycopg would set up its converters anew for another."""
    if "cursor" not in connection.info:
        connection.info["cursor"] = connection.connection.cursor()
    return connection.info["cursor"]


def _copy_into_postgresql(cursor: Any, target: str, rows: Iterable[_Row]) -> None:
    for batch in _batches(rows, _MOST_ROWS):
        with cursor.copy(f"COPY {target} FROM STDIN") as copy:
            for row in batch:
                copy.write_row(row)


def _insert_into_sqlite(cursor: Any, target: str, rows: Iterable[_Row], column_count: int) -> None:
    placeholders = ", ".join(["?"] * column_count)
    one_row = f"({placeholders})"
    many_rows = ", ".join([one_row] * MANY_ROWS)
    insert_one = f"INSERT INTO {target} VALUES {one_row}"
    insert_many = f"INSERT INTO {target} VALUES {many_rows}"
    for lazy_batch in _batches(rows, MANY_ROWS):
        batch = list(lazy_batch)
        if len(batch) == MANY_ROWS:
            cursor.execute(insert_many, list(chain.from_iterable(batch)))
        else:
            cursor.executemany(insert_one, batch)


def _with_parameters_from(columns: Any, statement: Update, set_columns: Sequence[str]) -> Update:
    """Give the statement with each of its parameters replaced by the column of that name."""

    def column_for_parameter(element: Any, **_: object) -> Any:
        return columns[element.key] if isinstance(element, BindParameter) else None

    joined = replacement_traverse(statement, {}, column_for_parameter)
    assert isinstance(joined, Update)
    return joined.values({name: columns[name] for name in set_columns})


def _batches(rows: Iterable[_Row], size: int) -> Iterator[Iterator[_Row]]:
    """Split the rows lazily. Each batch must be used up before the next is asked for."""
    remaining = iter(rows)
    for first in remaining:
        yield chain([first], islice(remaining, size - 1))
