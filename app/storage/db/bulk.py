"""Fetching long columns straight into arrays, which is many times quicker than row by row."""

from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Text, func, literal_column, select, type_coerce

_ROWS_AT_ONCE = 5_000


class LongColumns(NamedTuple):
    wholes: NDArray[np.int64]
    reals: NDArray[np.float64]
    lists: NDArray[np.float64] | None
    """(position in the list, row)"""


def fetch_columns(
    connection: Connection,
    whole: ColumnElement[int],
    real: ColumnElement[float],
    numbers: ColumnElement[Any] | None,
    *conditions: ColumnElement[bool],
) -> LongColumns:
    """Sorted by `whole`, a 64-bit expression below 2^53. A NULL in `real` comes as 0.

    `numbers` is a `NumberList` of one length in every row.
    """
    fetch = _from_postgresql if connection.dialect.name == "postgresql" else _from_sqlite
    lists = [] if numbers is None else [type_coerce(numbers, Text)]
    wholes, reals, text = fetch(connection, whole, func.coalesce(real, 0.0), lists, conditions)
    order = np.argsort(wholes, kind="stable")
    parsed = np.fromstring(text, sep=",").reshape(len(order), -1)[order].T if text else None
    return LongColumns(wholes[order].astype(np.int64), reals[order].astype(np.float64), parsed)


def _from_postgresql(
    connection: Connection, whole: Any, real: Any, lists: list[Any], conditions: Any
) -> tuple[NDArray[Any], NDArray[Any], str | None]:
    pair = func.int8send(whole).op("||")(func.float8send(real))
    joined = (func.string_agg(column, literal_column("','")) for column in lists)
    query = select(func.string_agg(pair, literal_column("''")), *joined).where(*conditions)
    compiled = query.compile(connection)
    # In binary, since text would double the bytes and SQLAlchemy cannot ask for it.
    with closing(connection.connection.cursor(binary=True)) as cursor:
        # This is the one query for which reading the whole table can be best.
        cursor.execute("SET LOCAL enable_seqscan = on")
        cursor.execute(compiled.string, compiled.params)
        [(packed, *texts)] = cursor.fetchall()
        cursor.execute("SET LOCAL enable_seqscan = off")
    wholes, reals = (np.frombuffer(packed or b"", kind) for kind in (">i8", ">f8"))
    return wholes[::2], reals[1::2], texts[0] if texts else None


def _from_sqlite(
    connection: Connection, whole: Any, real: Any, lists: list[Any], conditions: Any
) -> tuple[NDArray[Any], NDArray[Any], str | None]:
    parts, texts, width = [np.empty((2, 0))], [], 2 + len(lists)
    with connection.execute(select(whole, real, *lists).where(*conditions)) as result:
        cursor: Any = result.cursor
        while flat := list(chain.from_iterable(cursor.fetchmany(_ROWS_AT_ONCE))):
            parts.append(np.array([flat[::width], flat[1::width]], np.float64))
            texts += [",".join(flat[2::width])] if lists else []
    wholes, reals = np.hstack(parts)
    return wholes, reals, ",".join(texts)
