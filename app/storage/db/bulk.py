"""Fetching long columns straight into arrays, which is many times quicker than row by row."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Text, func, literal_column, select, type_coerce

_ROWS_AT_ONCE = 5_000

_Column = ColumnElement[Any]


class LongColumns(NamedTuple):
    integers: NDArray[np.intp]
    """(column, row)"""
    reals: NDArray[np.float64] | None
    number_lists: NDArray[np.float64] | None
    """(position in the list, row)"""


def fetch_columns(
    connection: Connection,
    condition: ColumnElement[bool],
    *,
    integers: Iterable[_Column],
    real: _Column | None = None,
    number_list: _Column | None = None,
) -> LongColumns:
    """Fetch the rows that meet the condition, sorted by the first of the integer columns.

    No column may hold a NULL. `number_list` is a `NumberList` of one length in every row.
    """
    integers = list(integers)
    if connection.dialect.name == "postgresql":
        numbers, text = _from_postgresql(connection, condition, integers, real, number_list)
    elif real is None:
        numbers, text = _from_sqlite_as_text(connection, condition, integers, number_list)
    else:
        assert number_list is None, "a real and a list are not fetched together"
        numbers = _from_sqlite_by_row(connection, condition, [*integers, real])
        text = None
    order = np.argsort(numbers[0], kind="stable")
    in_order = [column[order] for column in numbers]
    number_lists = None
    if text:
        number_lists = np.fromstring(text, sep=",").reshape(len(order), -1)[order].T
    return LongColumns(
        integers=np.array(in_order[: len(integers)], np.intp),
        reals=None if real is None else in_order[-1].astype(np.float64),
        number_lists=number_lists,
    )


def _from_postgresql(
    connection: Connection,
    condition: ColumnElement[bool],
    integers: Sequence[_Column],
    real: _Column | None,
    number_list: _Column | None,
) -> tuple[list[NDArray[Any]], str | None]:
    """Each column comes as one string of bytes, and the lists as one text with commas between."""
    as_bytes = [(func.int4send(column), ">i4") for column in integers]
    if real is not None:
        as_bytes.append((func.float8send(real), ">f8"))
    joined = [func.string_agg(column, literal_column("''")) for column, _ in as_bytes]
    if number_list is not None:
        joined.append(func.string_agg(type_coerce(number_list, Text), literal_column("','")))
    query = select(*joined).where(condition).compile(connection)
    # In binary, since text would double the bytes and SQLAlchemy cannot ask for it.
    with closing(connection.connection.cursor(binary=True)) as cursor:
        # This is the one query for which reading the whole table can be best.
        cursor.execute("SET LOCAL enable_seqscan = on")
        cursor.execute(query.string, query.params)
        [row] = cursor.fetchall()
        cursor.execute("SET LOCAL enable_seqscan = off")
    numbers = [np.frombuffer(row[at] or b"", kind) for at, (_, kind) in enumerate(as_bytes)]
    return numbers, None if number_list is None else row[-1]


def _from_sqlite_as_text(
    connection: Connection,
    condition: ColumnElement[bool],
    integers: Sequence[_Column],
    number_list: _Column | None,
) -> tuple[list[NDArray[Any]], str | None]:
    """Each column comes as one text with commas between."""
    columns = list(integers) if number_list is None else [*integers, number_list]
    joined = [func.group_concat(column, type_=Text) for column in columns]
    row = connection.execute(select(*joined).where(condition)).one()
    numbers = [np.fromstring(text or "", np.intp, sep=",") for text in row[: len(integers)]]
    return numbers, None if number_list is None else row[-1]


def _from_sqlite_by_row(
    connection: Connection, condition: ColumnElement[bool], columns: Sequence[_Column]
) -> list[NDArray[Any]]:
    """SQLite would round a real number that it wrote as text, so these come a row at a time."""
    parts = [np.empty(0)]
    with connection.execute(select(*columns).where(condition)) as result:
        cursor: Any = result.cursor
        while rows := cursor.fetchmany(_ROWS_AT_ONCE):
            parts.append(np.fromiter(chain.from_iterable(rows), np.float64))
    return list(np.concatenate(parts).reshape(-1, len(columns)).T)
