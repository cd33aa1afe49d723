"""What an interim was computed from, as text and back.

An array is nested lists. A large one that is mostly 0 is stored as its shape, positions and values,
since the largest design's would otherwise take tens of megabytes an interim.
"""

import json
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from pydantic_core import to_json

from app.stats.arrays import SparseArray
from app.trial.trail.chain import Fields

_MOST_CELLS_WRITTEN_OUT = 50_000
_LARGEST_ARRAY = 2**24
_DECODER = json.JSONDecoder()


def inputs_to_store(inputs: Fields) -> str:
    return b"".join(_pieces(inputs, compact=True)).decode()


def inputs_to_send(stored: str) -> Iterator[bytes]:
    """With every array written out, a piece at a time."""
    return _pieces(read_inputs(stored), compact=False)


def read_inputs(stored: str) -> Fields:
    """Arrays are read a row at a time: as Python's own lists they would take ten times the room."""
    inputs, end = _read(stored, 0)
    if not isinstance(inputs, dict) or stored[end:].strip():
        raise ValueError("These are not an interim's inputs.")
    return inputs


def _pieces(value: Any, *, compact: bool) -> Iterator[bytes]:
    if isinstance(value, SparseArray):
        if compact and prod(value.shape) > _MOST_CELLS_WRITTEN_OUT:
            yield to_json(value._asdict(), fallback=np.ndarray.tolist)
            return
        value = value.dense()
    if isinstance(value, dict):
        for position, (name, part) in enumerate(value.items()):
            yield b"%s%s:" % (b"," if position else b"{", to_json(name))
            yield from _pieces(part, compact=compact)
        yield b"}"
    elif isinstance(value, np.ndarray):
        for position, row in enumerate(value):
            yield (b"," if position else b"[") + to_json(row.tolist())
        yield b"]"
    else:
        yield to_json(value)


def _read(text: str, at: int) -> tuple[Any, int]:
    at = _after_spaces(text, at)
    if text.startswith('{"shape"', at):
        fields, at = _DECODER.raw_decode(text, at)
        if prod(fields["shape"]) > _LARGEST_ARRAY:
            raise ValueError("No design has an array this large.")
        positions, values = np.array(fields["at"], np.intp), np.array(fields["values"], np.float64)
        return SparseArray(tuple(fields["shape"]), positions, values), at
    if text[at] == "{":
        parts = {}
        while text[at] != "}":
            name, at = _read(text, at + 1)
            parts[name], at = _read(text, text.index(":", at) + 1)
            at = _after_spaces(text, at)
        return parts, at + 1
    if text[at] == "[":
        rows = []
        while text[at] != "]":
            row, at = _DECODER.raw_decode(text, _after_spaces(text, at + 1))
            rows.append(np.array(row, dtype=np.float64))
            at = _after_spaces(text, at)
        return np.array(rows), at + 1
    return _DECODER.raw_decode(text, at)


def _after_spaces(text: str, at: int) -> int:
    while text[at].isspace():
        at += 1
    return at
