"""How many designs stand side by side in a table."""

from collections.abc import Sequence
from math import ceil
from typing import TypeVar

_MOST_DESIGNS_A_TABLE = 4

_Column = TypeVar("_Column")


def split_into_tables(designs: Sequence[_Column]) -> list[Sequence[_Column]]:
    """Evenly, so that no design is left in a table of its own."""
    tables = ceil(len(designs) / _MOST_DESIGNS_A_TABLE)
    edges = [ceil(number * len(designs) / tables) for number in range(tables + 1)]
    return [designs[edges[number] : edges[number + 1]] for number in range(tables)]
