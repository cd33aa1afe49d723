"""All that a regression needs to know of the baseline variables, without the people."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, combinations_with_replacement
from math import prod
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Floats, Integers


class Terms:
    """A number is one term. A variable with levels has one for each level but its first."""

    def __init__(self, level_counts: tuple[int, ...]) -> None:
        """A count of 0 stands for a number."""
        self.level_counts = level_counts
        widths = [count - 1 if count else 1 for count in level_counts]
        ends = list(accumulate(widths))
        self.size = sum(widths)
        self.of = {
            variable: np.arange(end - width, end)
            for variable, (width, end) in enumerate(zip(widths, ends, strict=True))
            if width
        }
        pairs = [self._pairs(*variables) for variables in self.pairs_of_variables()]
        self.rows, self.columns = np.hstack([np.empty((2, 0), np.intp), *pairs])
        """The pairs of terms whose product can be other than 0, each pair once."""

    def pairs_of_variables(self) -> Iterator[tuple[int, int]]:
        return combinations_with_replacement(self.of, 2)

    def _pairs(self, one: int, other: int) -> Integers:
        if one == other:
            return np.stack([self.of[one]] * 2)
        return np.stack(np.meshgrid(self.of[one], self.of[other], indexing="ij")).reshape(2, -1)


terms_for = lru_cache(maxsize=16)(Terms)


class _Column(NamedTuple):
    """One variable of many people: the bin that each falls in, and what they add to it."""

    bins: int
    places: Integers | int
    weights: Floats | None


class BaselineSums:
    """Over the people whose outcome is known."""

    def __init__(self, terms: Terms, shape: tuple[int, ...]) -> None:
        """`shape` is (stage, arm, stratum, batch)."""
        self.terms = terms
        self.sums = np.zeros((terms.size, *shape))
        """(term, stage, arm, stratum, batch)"""
        self.with_outcome = np.zeros((terms.size, *shape[1:]))
        """(term, arm, stratum, batch): of the term times the outcome."""
        self.products = np.zeros((len(terms.rows), *shape[1:]))
        """(pair of terms, arm, stratum, batch)"""

    def add(self, stages: Integers, cells: Integers, outcomes: Floats, values: Floats) -> None:
        """`stages` count from 0, `cells` are places in (arm, stratum, batch), flattened, and
        `values` is (variable, person)."""
        terms, a_stage = self.terms, prod(self.sums.shape[2:])
        columns = {at: _column(terms.level_counts[at], values[at]) for at in terms.of}
        slots, outcome = stages * a_stage + cells, _Column(1, 0, outcomes)
        for at, column in columns.items():
            own = slice(terms.of[at][0], terms.of[at][-1] + 1)
            self.sums[own] += _add_up(slots, self.sums.shape[1:], column)
            self.with_outcome[own] += _add_up(cells, self.products.shape[1:], column, outcome)
        start = 0
        for one, other in terms.pairs_of_variables():
            # Two levels of one variable never meet, and a level's square is the level.
            alone = one == other and terms.level_counts[one]
            pair = (columns[one],) if alone else (columns[one], columns[other])
            added = _add_up(cells, self.products.shape[1:], *pair)
            self.products[start : start + len(added)] += added
            start += len(added)


def as_terms(values: Floats, level_counts: tuple[int, ...]) -> Floats:
    """(variable, person), with each number in SDs from its mean, and a null at the mean."""
    values = values.copy()
    for numbers in (values[at] for at, count in enumerate(level_counts) if not count):
        known = ~np.isnan(numbers)
        # The median goes first, so that equal numbers leave no trace of rounding.
        gaps = numbers[known] - np.median(numbers[known]) if known.any() else np.zeros(1)
        gaps -= gaps.mean()
        numbers[:] = 0
        if reach := np.abs(gaps).max():
            numbers[known] = gaps / reach / (gaps / reach).std()
    return values


def _column(levels: int, values: Floats) -> _Column:
    return _Column(levels, values.astype(np.intp), None) if levels else _Column(1, 0, values)


def _add_up(slots: Integers, shape: tuple[int, ...], *columns: _Column) -> Floats:
    """(term or pair of terms, *shape): the sums of the columns' product."""
    size, weights = prod(shape), None
    for column in reversed(columns):
        if column.weights is None:
            slots = slots + column.places * size
        else:
            weights = column.weights if weights is None else weights * column.weights
        size *= column.bins
    sums = np.bincount(slots, weights, size).reshape(*(x.bins for x in columns), *shape)
    but_first_levels = tuple(slice(int(x.weights is None), None) for x in columns)
    return sums[but_first_levels].reshape(-1, *shape).astype(np.float64, copy=False)
