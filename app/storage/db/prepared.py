"""Statements for enrolments and bulk work, compiled once and run on the driver's own cursor.

SQLAlchemy's work for each execution costs more than the database's. This keeps its SQL, its types
and its transaction, and skips the rest.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, repeat
from operator import is_
from typing import Any, NamedTuple

from sqlalchemy import Connection, Dialect, Insert, Select, Update

_MANY_ROWS = 100
_Convert = Callable[[Any], Any]


class _Compiled(NamedTuple):
    sql: str
    positions: list[str] | None
    writers: Sequence[tuple[str, _Convert]]
    readers: list[tuple[int, _Convert]]


class Prepared:
    """Every parameter must be a named one without a value. `sets` are the columns written."""

    def __init__(
        self, statement: Select[*tuple[Any, ...]] | Insert | Update, sets: Sequence[str] = ()
    ) -> None:
        self._statement, self._sets = statement, list(sets) or None
        self._compiled: dict[str, _Compiled] = {}

    def first(self, connection: Connection, **values: object) -> Sequence[Any] | None:
        return next(iter(self.all(connection, **values)), None)

    def all(self, connection: Connection, **values: object) -> list[Sequence[Any]]:
        compiled = self._for(connection.dialect)
        rows: list[Any] = (
            _cursor(connection).execute(compiled.sql, _bound(compiled, values)).fetchall()
        )
        if not (rows and compiled.readers):
            return rows
        columns: list[Iterable[Any]] = list(zip(*rows, strict=True))
        for position, read in compiled.readers:
            columns[position] = _converted(read, columns[position])
        return list(zip(*columns, strict=True))

    def run(self, connection: Connection, rows: Sequence[Mapping[str, object]]) -> None:
        if len(rows) == 1:
            compiled = self._for(connection.dialect)
            _cursor(connection).execute(compiled.sql, _bound(compiled, rows[0]))
        elif rows:
            self.run_columns(connection, {name: [row[name] for row in rows] for name in rows[0]})

    def run_columns(self, connection: Connection, columns: Mapping[str, Sequence[object]]) -> None:
        """The same for rows that come as columns, which is quicker for many."""
        compiled, written = self._for(connection.dialect), dict[str, Iterable[object]](columns)
        for name, write in compiled.writers:
            written[name] = _converted(write, columns[name])
        names = compiled.positions or list(written)
        rows = list(zip(*map(written.__getitem__, names), strict=True))
        if isinstance(self._statement, Insert) and len(rows) >= _MANY_ROWS:
            rows = _insert_most(connection, self._statement, names, rows)
        bound: list[Any] = (
            rows if compiled.positions else [dict(zip(names, x, strict=True)) for x in rows]
        )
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


def _insert_most(
    connection: Connection, statement: Insert, keys: list[str], rows: list[tuple[Any, ...]]
) -> list[tuple[Any, ...]]:
    """Many rows to a statement, under the same constraints and triggers. Gives those left over."""
    quote, table, cursor = (
        connection.dialect.identifier_preparer.quote,
        statement.table,
        _cursor(connection),
    )
    into = f"{table.name} ({', '.join(quote(table.c[key].name) for key in keys)})"
    if connection.dialect.name == "postgresql":
        with cursor.copy(f"COPY {into} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
        return []
    values = ", ".join([f"({', '.join('?' * len(keys))})"] * _MANY_ROWS)
    ends = range(_MANY_ROWS, len(rows) + 1, _MANY_ROWS)
    flat = (list(chain.from_iterable(rows[end - _MANY_ROWS : end])) for end in ends)
    cursor.executemany(f"INSERT INTO {into} VALUES {values}", flat)
    return rows[ends[-1] :]


def _converted(convert: _Convert, column: Any) -> Iterable[Any]:
    """Many a column holds one value all the way down, such as NULL or the time of an import."""
    first = column[0]
    if all(map(is_, column, repeat(first))):
        return [convert(first)] * len(column)
    return map(convert, column)


def _bound(compiled: _Compiled, values: Mapping[str, object]) -> object:
    written = {**values, **{name: write(values[name]) for name, write in compiled.writers}}
    return [written[name] for name in compiled.positions] if compiled.positions else written


def _cursor(connection: Connection) -> Any:
    """One for the connection's life: psycopg sets up its converters anew for each cursor."""
    if "cursor" not in connection.info:
        connection.info["cursor"] = connection.connection.cursor()
    return connection.info["cursor"]
