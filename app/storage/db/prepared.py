"""Statements for enrolments and bulk work, compiled once and run on the driver's own cursor.

SQLAlchemy's work for each execution costs more than the database's. This keeps its SQL, its types
and its transaction, and skips the rest.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from operator import is_
from typing import Any, NamedTuple

from sqlalchemy import Connection, Dialect, Insert, Select, Update

from app.storage.db.many_rows import MANY_ROWS, driver_cursor, insert_rows, update_rows

_Converter = Callable[[Any], Any]
_Statement = Select[*tuple[Any, ...]] | Insert | Update


class _Compiled(NamedTuple):
    """A statement as one kind of database takes it."""

    sql: str
    parameter_names: list[str]
    is_positional: bool
    """The driver takes the parameters in order, and not by name."""
    parameter_converters: dict[str, _Converter]
    """They turn our values into the driver's, for those parameters that need it."""
    result_converters: dict[int, _Converter]
    """They turn the driver's values into ours, by the position of the column."""

    def driver_parameters(self, values: Mapping[str, object]) -> object:
        converted = dict(values)
        for name, convert in self.parameter_converters.items():
            converted[name] = convert(values[name])
        if self.is_positional:
            return [converted[name] for name in self.parameter_names]
        return converted


class Prepared:
    """A statement whose parameters all have a name, and get their values only when it is run.

    `sets` names the columns that an update writes.
    """

    def __init__(self, statement: _Statement, sets: Sequence[str] = ()) -> None:
        self._statement = statement
        self._set_columns = list(sets)
        self._compiled_by_dialect: dict[str, _Compiled] = {}

    def first(self, connection: Connection, **values: object) -> Sequence[Any] | None:
        rows = self.all(connection, **values)
        return rows[0] if rows else None

    def all(self, connection: Connection, **values: object) -> list[Sequence[Any]]:
        return list(self.rows(connection, **values))

    def rows(self, connection: Connection, **values: object) -> Iterable[Sequence[Any]]:
        """Fetch all the rows at once, but convert each one only as it is taken."""
        compiled = self._compiled_for(connection.dialect)
        cursor = driver_cursor(connection)
        cursor.execute(compiled.sql, compiled.driver_parameters(values))
        rows: list[Any] = cursor.fetchall()
        if not rows or not compiled.result_converters:
            return rows
        # Converting by columns is quicker, so the rows are transposed and then transposed back.
        columns: list[Iterable[Any]] = list(zip(*rows, strict=True))
        for position, convert in compiled.result_converters.items():
            columns[position] = _convert_column(convert, columns[position])
        return zip(*columns, strict=True)

    def run(self, connection: Connection, rows: Sequence[Mapping[str, object]]) -> None:
        """Run an insert or an update once for each row of parameters."""
        if len(rows) == 1:
            compiled = self._compiled_for(connection.dialect)
            driver_cursor(connection).execute(compiled.sql, compiled.driver_parameters(rows[0]))
        elif rows:
            columns = {}
            for name in rows[0]:
                columns[name] = [row[name] for row in rows]
            self.run_columns(connection, columns)

    def run_columns(self, connection: Connection, columns: Mapping[str, Sequence[object]]) -> None:
        """Do as `run` does, given a column of values for each parameter. It is quicker for many."""
        compiled = self._compiled_for(connection.dialect)
        names = compiled.parameter_names
        rows = _driver_rows(compiled, columns)
        row_count = len(columns[names[0]])
        statement = self._statement

        if row_count >= MANY_ROWS:
            if isinstance(statement, Insert):
                insert_rows(connection, statement.table, names, rows)
                return
            if isinstance(statement, Update) and connection.dialect.name == "postgresql":
                update_rows(
                    connection,
                    statement,
                    set_columns=self._set_columns,
                    parameters=names,
                    rows=rows,
                )
                return

        parameters: Iterator[object] = rows
        if not compiled.is_positional:
            parameters = (dict(zip(names, row, strict=True)) for row in rows)
        if row_count == 1:
            driver_cursor(connection).execute(compiled.sql, next(parameters))
        else:
            driver_cursor(connection).executemany(compiled.sql, parameters)

    def _compiled_for(self, dialect: Dialect) -> _Compiled:
        if dialect.name not in self._compiled_by_dialect:
            self._compiled_by_dialect[dialect.name] = self._compile(dialect)
        return self._compiled_by_dialect[dialect.name]

    def _compile(self, dialect: Dialect) -> _Compiled:
        compiled = self._statement.compile(dialect=dialect, column_keys=self._set_columns or None)
        parameter_converters: dict[str, _Converter] = {}
        for name, parameter in compiled.binds.items():
            if convert := parameter.type.dialect_impl(dialect).bind_processor(dialect):
                parameter_converters[name] = convert
        names = compiled.positiontup or compiled.bind_names.values()
        return _Compiled(
            sql=compiled.string,
            # SQLAlchemy's names are of a subclass of str, which is slow to write as JSON.
            parameter_names=[str(name) for name in names],
            is_positional=compiled.positional,
            parameter_converters=parameter_converters,
            result_converters=_result_converters(self._statement, dialect),
        )


def _result_converters(statement: _Statement, dialect: Dialect) -> dict[int, _Converter]:
    if not isinstance(statement, Select):
        return {}
    converters: dict[int, _Converter] = {}
    for position, column in enumerate(statement.selected_columns):
        # Of our column types, only times, lists and SQLite's booleans need converting.
        if column.type.python_type in (int, float, str):
            continue
        if convert := column.type.dialect_impl(dialect).result_processor(dialect, None):
            converters[position] = convert
    return converters


def _driver_rows(
    compiled: _Compiled, columns: Mapping[str, Sequence[object]]
) -> Iterator[Sequence[object]]:
    """Turn columns of our values into rows of the driver's, in the order of the parameters."""
    converted: dict[str, Iterable[object]] = dict(columns)
    for name, convert in compiled.parameter_converters.items():
        converted[name] = _convert_column(convert, columns[name])
    in_order = [converted[name] for name in compiled.parameter_names]
    return zip(*in_order, strict=True)


def _convert_column(convert: _Converter, column: Any) -> Iterable[Any]:
    """Convert each value. One that fills the column, such as NULL, is converted only once."""
    first = column[0]
    # This is `all(value is first for value in column)`, without a loop in Python.
    if all(map(is_, column, repeat(first))):
        return [convert(first)] * len(column)
    return map(convert, column)
