"""Fetching two long columns straight into arrays, which is many times quicker than row by row."""

from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, func, literal_column, select


def fetch_pairs(
    connection: Connection,
    whole: ColumnElement[int],
    real: ColumnElement[float],
    *conditions: ColumnElement[bool],
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Sorted by `whole`, a 64-bit expression below 2^53. A NULL in `real` comes as 0."""
    real = func.coalesce(real, 0.0)
    if connection.dialect.name == "postgresql":
        pair = func.int8send(whole).op("||")(func.float8send(real))
        query = select(func.string_agg(pair, literal_column("''"))).where(*conditions)
        compiled = query.compile(connection)
        # In binary, since text would double the bytes and SQLAlchemy cannot ask for it.
        with closing(connection.connection.cursor(binary=True)) as cursor:
            # This is the one query for which reading the whole table can be best.
            cursor.execute("SET LOCAL enable_seqscan = on")
            cursor.execute(compiled.string, compiled.params)
            [(packed,)] = cursor.fetchall()
            cursor.execute("SET LOCAL enable_seqscan = off")
        wholes, reals = (
            np.frombuffer(packed or b"", ">i8")[::2],
            np.frombuffer(packed or b"", ">f8")[1::2],
        )
    else:
        with connection.execute(select(whole, real).where(*conditions)) as result:
            rows: Any = result.cursor
            flat = np.fromiter(chain.from_iterable(rows), np.float64)
        wholes, reals = flat[::2], flat[1::2]
    order = np.argsort(wholes, kind="stable")
    return wholes[order].astype(np.int64), reals[order].astype(np.float64)
