"""Shares designs out among tables, since only a few fit side by side."""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil
from typing import TypeVar

_MOST_DESIGNS_A_TABLE = 4

_Column = TypeVar("_Column")


def split_into_tables(designs: Sequence[_Column]) -> list[Sequence[_Column]]:
    """Split the designs evenly, so that none is left in a table of its own."""
    table_count = ceil(len(designs) / _MOST_DESIGNS_A_TABLE)
    edges = [ceil(number * len(designs) / table_count) for number in range(table_count + 1)]
    return [designs[start:end] for start, end in pairwise(edges)]
