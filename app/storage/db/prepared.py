"""Statements for enrolments and bulk work, compiled once and run on the driver's own cursor.

SQLAlchemy's work for each execution costs more than the database's. This keeps its SQL, its types
and its transaction, and skips the rest.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import repeat
from operator import is_
from typing import Any, NamedTuple

from sqlalchemy import Connection, Dialect, Insert, Select, Update

from app.storage.db.many_rows import MANY_ROWS, driver_cursor, insert_rows, update_rows

_Convert = Callable[[Any], Any]


class _Compiled(NamedTuple):
    sql: str
    parameters: list[str]
    positional: bool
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
        return list(self.rows(connection, **values))

    def rows(self, connection: Connection, **values: object) -> Iterable[Sequence[Any]]:
        """All are fetched at once, but each is put together only as it is taken."""
        compiled = self._for(connection.dialect)
        rows: list[Any] = (
            driver_cursor(connection).execute(compiled.sql, _bound(compiled, values)).fetchall()
        )
        if not (rows and compiled.readers):
            return rows
        columns: list[Iterable[Any]] = list(zip(*rows, strict=True))
        for position, read in compiled.readers:
            columns[position] = _converted(read, columns[position])
        return zip(*columns, strict=True)

    def run(self, connection: Connection, rows: Sequence[Mapping[str, object]]) -> None:
        if len(rows) == 1:
            compiled = self._for(connection.dialect)
            driver_cursor(connection).execute(compiled.sql, _bound(compiled, rows[0]))
        elif rows:
            self.run_columns(connection, {name: [row[name] for row in rows] for name in rows[0]})

    def run_columns(self, connection: Connection, columns: Mapping[str, Sequence[object]]) -> None:
        """The same for rows that come as columns, which is quicker for many."""
        compiled, written = self._for(connection.dialect), dict[str, Iterable[object]](columns)
        for name, write in compiled.writers:
            written[name] = _converted(write, columns[name])
        names = compiled.parameters
        rows = zip(*map(written.__getitem__, names), strict=True)
        statement, count = self._statement, len(columns[names[0]])
        many = count >= MANY_ROWS
        if many and isinstance(statement, Insert):
            insert_rows(connection, statement.table, names, rows)
        elif many and isinstance(statement, Update) and connection.dialect.name == "postgresql":
            update_rows(connection, statement, self._sets or (), names, rows)
        else:
            bound = (
                rows if compiled.positional else (dict(zip(names, x, strict=True)) for x in rows)
            )
            if count == 1:
                driver_cursor(connection).execute(compiled.sql, next(bound))
            else:
                driver_cursor(connection).executemany(compiled.sql, bound)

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
        # SQLAlchemy's names are of a subclass of str, which is slow to write as JSON.
        parameters = list(map(str, compiled.positiontup or compiled.bind_names.values()))
        return _Compiled(compiled.string, parameters, compiled.positional, writers, readers)


def _converted(convert: _Convert, column: Any) -> Iterable[Any]:
    """Many a column holds one value all the way down, such as NULL or the time of an import."""
    first = column[0]
    if all(map(is_, column, repeat(first))):
        return [convert(first)] * len(column)
    return map(convert, column)


def _bound(compiled: _Compiled, values: Mapping[str, object]) -> object:
    written = {**values, **{name: write(values[name]) for name, write in compiled.writers}}
    return [written[name] for name in compiled.parameters] if compiled.positional else written
