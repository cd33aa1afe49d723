"""Fetching long columns straight into arrays, which is many times quicker than row by row."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Text, func, literal_column, select, type_coerce

_ROWS_AT_ONCE = 5_000
# How PostgreSQL sends numbers in binary, as numpy names them.
_BIG_ENDIAN_INT32 = ">i4"
_BIG_ENDIAN_FLOAT64 = ">f8"

_Column = ColumnElement[Any]


class LongColumns(NamedTuple):
    integers: NDArray[np.intp]
    """It is (column, row)."""
    reals: NDArray[np.float64]
    """It is (column, row) too."""
    number_lists: NDArray[np.float64] | None
    """It is (position in the list, row)."""


class _UnsortedColumns(NamedTuple):
    numbers: list[NDArray[Any]]
    """It has an array for each integer column, and then one for each real column."""
    lists_text: str | None
    """It holds the number lists of all the rows, with commas between."""


def fetch_columns(
    connection: Connection,
    condition: ColumnElement[bool],
    *,
    integers: Iterable[_Column],
    reals: Sequence[_Column] = (),
    number_list: _Column | None = None,
) -> LongColumns:
    """Fetch the rows that meet the condition, sorted by the first of the integer columns.

    No column may hold a NULL. `number_list` is a `NumberList` of one length in every row.
    """
    integers = list(integers)
    if connection.dialect.name == "postgresql":
        fetched = _from_postgresql(
            connection, condition, integers=integers, reals=reals, number_list=number_list
        )
    elif not reals:
        fetched = _from_sqlite_as_text(
            connection, condition, integers=integers, number_list=number_list
        )
    else:
        assert number_list is None, "a real and a list are not fetched together"
        fetched = _from_sqlite_by_row(connection, condition, [*integers, *reals])

    order = np.argsort(fetched.numbers[0], kind="stable")
    sorted_columns = [column[order] for column in fetched.numbers]
    number_lists = None
    if fetched.lists_text:
        lists_by_row = np.fromstring(fetched.lists_text, sep=",").reshape(len(order), -1)
        number_lists = lists_by_row[order].T
    return LongColumns(
        integers=np.array(sorted_columns[: len(integers)], np.intp),
        reals=np.array(sorted_columns[len(integers) :], np.float64),
        number_lists=number_lists,
    )


def _from_postgresql(
    connection: Connection,
    condition: ColumnElement[bool],
    *,
    integers: Sequence[_Column],
    reals: Sequence[_Column],
    number_list: _Column | None,
) -> _UnsortedColumns:
    """Fetch each column of numbers as one string of bytes, and the lists as one text."""
    binary_columns = [func.int4send(column) for column in integers]
    dtypes = [_BIG_ENDIAN_INT32 for _ in integers]
    for real in reals:
        binary_columns.append(func.float8send(real))
        dtypes.append(_BIG_ENDIAN_FLOAT64)
    joined = [func.string_agg(column, literal_column("''")) for column in binary_columns]
    if number_list is not None:
        joined.append(func.string_agg(type_coerce(number_list, Text), literal_column("','")))
    query = select(*joined).where(condition).compile(connection)

    # The reply comes in binary, since text would double the bytes. SQLAlchemy cannot ask for that.
    with closing(connection.connection.cursor(binary=True)) as cursor:
        # This is the one query for which reading the whole table can be best.
        cursor.execute("SET LOCAL enable_seqscan = on")
        cursor.execute(query.string, query.params)
        [row] = cursor.fetchall()
        cursor.execute("SET LOCAL enable_seqscan = off")
    return _UnsortedColumns(
        numbers=[np.frombuffer(row[index] or b"", dtype) for index, dtype in enumerate(dtypes)],
        lists_text=None if number_list is None else row[-1],
    )


def _from_sqlite_as_text(
    connection: Connection,
    condition: ColumnElement[bool],
    *,
    integers: Sequence[_Column],
    number_list: _Column | None,
) -> _UnsortedColumns:
    """Fetch each column as one text, with commas between its values."""
    columns = list(integers)
    if number_list is not None:
        columns.append(number_list)
    joined = [func.group_concat(column, type_=Text) for column in columns]
    row = connection.execute(select(*joined).where(condition)).one()
    return _UnsortedColumns(
        numbers=[np.fromstring(text or "", np.intp, sep=",") for text in row[: len(integers)]],
        lists_text=None if number_list is None else row[-1],
    )


def _from_sqlite_by_row(
    connection: Connection, condition: ColumnElement[bool], columns: Sequence[_Column]
) -> _UnsortedColumns:
    """Fetch ordinary rows, since SQLite would round a real number that it wrote as text."""
    parts = [np.empty(0)]
    with connection.execute(select(*columns).where(condition)) as result:
        cursor: Any = result.cursor
        while rows := cursor.fetchmany(_ROWS_AT_ONCE):
            parts.append(np.fromiter(chain.from_iterable(rows), np.float64))
    by_row = np.concatenate(parts).reshape(-1, len(columns))
    return _UnsortedColumns(numbers=list(by_row.T), lists_text=None)
