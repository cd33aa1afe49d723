"""Writing what an interim analysis was computed from as JSON, and reading it back.

An array is written as nested lists. A large one that is mostly 0 is stored as its shape, positions
and values, since the largest design's would otherwise take tens of megabytes an interim.
"""

import json
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from pydantic_core import to_json

from app.stats.arrays import Floats, SparseArray
from app.trial.trail.chain import Fields

_MOST_CELLS_WRITTEN_OUT = 50_000
_LARGEST_ARRAY = 2**24


def inputs_to_store(inputs: Fields) -> str:
    return b"".join(_json_pieces(inputs, keep_sparse=True)).decode()


def inputs_to_send(stored: str) -> Iterator[bytes]:
    """Give stored inputs with every array written out in full, a piece at a time."""
    return _json_pieces(read_inputs(stored), keep_sparse=False)


def read_inputs(stored: str) -> Fields:
    """Read stored inputs. Damaged text raises ValueError, LookupError or TypeError."""
    inputs = json.loads(stored, object_hook=_with_arrays)
    if not isinstance(inputs, dict):
        raise ValueError("These are not an interim's inputs.")
    return inputs


def _with_arrays(fields: Fields) -> Fields | SparseArray:
    """Turn a JSON object's lists into arrays as soon as it is read, since lists take more room."""
    if not fields:
        raise ValueError("No part of an interim's inputs is empty.")
    if "shape" in fields:
        return _sparse_array(fields)
    for name, value in fields.items():
        if isinstance(value, list):
            fields[name] = _dense_array(value)
    return fields


def _dense_array(rows: list[Any]) -> Floats:
    if not rows:
        raise ValueError("No part of an interim's inputs is empty.")
    return np.array(rows, dtype=np.float64)


def _sparse_array(fields: Fields) -> SparseArray:
    if prod(fields["shape"]) > _LARGEST_ARRAY:
        raise ValueError("No design has an array this large.")
    positions = np.array(fields["at"], dtype=np.intp)
    values = np.array(fields["values"], dtype=np.float64)
    return SparseArray(tuple(fields["shape"]), positions, values)


def _json_pieces(value: Any, *, keep_sparse: bool) -> Iterator[bytes]:
    """Write a value as JSON. An array goes a row at a time, so it is never all held as lists."""
    if isinstance(value, SparseArray):
        if keep_sparse and prod(value.shape) > _MOST_CELLS_WRITTEN_OUT:
            yield to_json(value._asdict(), fallback=np.ndarray.tolist)
            return
        value = value.dense()
    if isinstance(value, dict):
        for position, (name, part) in enumerate(value.items()):
            opening = b"{" if position == 0 else b","
            yield opening + to_json(name) + b":"
            yield from _json_pieces(part, keep_sparse=keep_sparse)
        yield b"}"
    elif isinstance(value, np.ndarray):
        for position, row in enumerate(value):
            opening = b"[" if position == 0 else b","
            yield opening + to_json(row.tolist())
        yield b"]"
    else:
        yield to_json(value)
