"""Statements on an enrolment's path, compiled once and run on the driver's own cursor.

SQLAlchemy's work for each execution costs more than the database's. This keeps its SQL, its types
and its transaction, and skips the rest.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Dialect, Insert, Select, Update

_Convert = Callable[[Any], Any]


class _Compiled(NamedTuple):
    sql: str
    positions: list[str] | None
    writers: Sequence[tuple[str, _Convert]]
    readers: list[tuple[int, _Convert]]


class Prepared:
    """Every parameter must be a named one without a value. `sets` are the columns written."""

    def __init__(self, statement: Select[Any] | Insert | Update, sets: Sequence[str] = ()) -> None:
        self._statement, self._sets = statement, list(sets) or None
        self._compiled: dict[str, _Compiled] = {}

    def first(self, connection: Connection, **values: object) -> list[Any] | None:
        return next(iter(self.all(connection, **values)), None)

    def all(self, connection: Connection, **values: object) -> list[list[Any]]:
        compiled = self._for(connection.dialect)
        fetched = _cursor(connection).execute(compiled.sql, _bound(compiled, values)).fetchall()
        rows = list(map(list, fetched))
        for row in rows:
            for position, read in compiled.readers:
                row[position] = read(row[position])
        return rows

    def run(self, connection: Connection, rows: Sequence[Mapping[str, object]]) -> None:
        compiled = self._for(connection.dialect)
        bound = [_bound(compiled, values) for values in rows]
        if len(bound) == 1:
            _cursor(connection).execute(compiled.sql, bound[0])
        elif bound:
            _cursor(connection).executemany(compiled.sql, bound)

    def _for(self, dialect: Dialect) -> _Compiled:
        if dialect.name not in self._compiled:
            self._compiled[dialect.name] = self._compile(dialect)
        return self._compiled[dialect.name]

    def _compile(self, dialect: Dialect) -> _Compiled:
        compiled = self._statement.compile(dialect=dialect, column_keys=self._sets)
        writers = [
            (name, write)
            for name, bind in compiled.binds.items()
            if (write := bind.type.dialect_impl(dialect).bind_processor(dialect))
        ]
        columns: Any = (
            self._statement.selected_columns if isinstance(self._statement, Select) else []
        )
        # Of our column types, only times, lists and SQLite's booleans need converting.
        readers = [
            (position, read)
            for position, column in enumerate(columns)
            if column.type.python_type not in (int, float, str)
            and (read := column.type.dialect_impl(dialect).result_processor(dialect, None))
        ]
        return _Compiled(compiled.string, compiled.positiontup, writers, readers)


def _bound(compiled: _Compiled, values: Mapping[str, object]) -> object:
    written = {**values, **{name: write(values[name]) for name, write in compiled.writers}}
    return [written[name] for name in compiled.positions] if compiled.positions else written


def _cursor(connection: Connection) -> Any:
    """One for the connection's life: psycopg sets up its converters anew for each cursor."""
    if "cursor" not in connection.info:
        connection.info["cursor"] = connection.connection.cursor()
    return connection.info["cursor"]
