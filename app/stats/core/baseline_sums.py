"""The sums that a regression needs of the baseline variables, so that it needs no people."""

from collections.abc import Iterator
from copy import copy
from functools import lru_cache
from itertools import combinations_with_replacement
from math import prod
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Flags, Floats, Integers


class Terms:
    """The regression's terms for the baseline variables.

    A number is one term. A variable with levels has an indicator for each level but its first.
    """

    def __init__(self, level_counts: tuple[int, ...]) -> None:
        """Take each variable's count of levels, where a count of 0 stands for a number."""
        self.level_counts = level_counts
        widths = [count - 1 if count else 1 for count in level_counts]
        self.size = sum(widths)
        self.of_variable: dict[int, Integers] = {}
        """The numbers of each variable's terms. One with a single level has none, and no entry."""
        for variable, width in enumerate(widths):
            if width:
                first = sum(widths[:variable])
                self.of_variable[variable] = np.arange(first, first + width)
        pairs = [np.empty((2, 0), np.intp)]
        for one, other in self.pairs_of_variables():
            pairs.append(self._pairs_of_terms(one, other))
        self.rows, self.columns = np.hstack(pairs)
        """The pairs of terms whose product can be other than 0, each pair once."""

    def pairs_of_variables(self) -> Iterator[tuple[int, int]]:
        """Give each pair once, and pair each variable with itself too."""
        return combinations_with_replacement(self.of_variable, 2)

    def _pairs_of_terms(self, one: int, other: int) -> Integers:
        """Pair the terms of two variables, as (row or column, pair)."""
        if one == other:
            # Nobody has two levels of one variable, so each term meets only itself.
            return np.stack([self.of_variable[one]] * 2)
        grid = np.meshgrid(self.of_variable[one], self.of_variable[other], indexing="ij")
        return np.stack(grid).reshape(2, -1)


terms_for = lru_cache(maxsize=16)(Terms)


class _Column(NamedTuple):
    """One variable of many people, ready for `np.bincount`.

    A variable with levels has a bin for each and no weights. A number has one bin, and its values
    are the weights.
    """

    bin_count: int
    bins: Integers | int
    weights: Floats | None


class BaselineSums:
    """The sums of the terms and of their products, over the people whose outcome is known."""

    def __init__(self, terms: Terms, shape: tuple[int, ...]) -> None:
        """Start from nobody. `shape` is (stage, arm, stratum, batch)."""
        cell_shape = shape[1:]
        self.terms = terms
        self.sums = np.zeros((terms.size, *shape))
        """The sums of each term, as (term, stage, arm, stratum, batch)."""
        self.with_outcome = np.zeros((terms.size, *cell_shape))
        """The sums of each term times the outcome, as (term, arm, stratum, batch)."""
        self.products = np.zeros((len(terms.rows), *cell_shape))
        """The sums of each pair's product, as (pair of terms, arm, stratum, batch)."""

    def of_trials(self, is_kept: Flags) -> "BaselineSums":
        """Copy the sums of these trials, and start the others again from nobody."""
        kept = copy(self)
        kept.sums = self.sums * is_kept
        kept.with_outcome = self.with_outcome * is_kept
        kept.products = self.products * is_kept
        return kept

    def add(self, stages: Integers, cells: Integers, outcomes: Floats, values: Floats) -> None:
        """Add people whose outcomes have come.

        `stages` count from 0, `cells` are places in (arm, stratum, batch), flattened, and `values`
        is (variable, person).
        """
        terms = self.terms
        shape = self.sums.shape[1:]
        cell_shape = shape[1:]
        stage_cells = stages * prod(cell_shape) + cells
        outcome = _Column(bin_count=1, bins=0, weights=outcomes)
        columns = {
            variable: _column(terms.level_counts[variable], values[variable])
            for variable in terms.of_variable
        }
        for variable, column in columns.items():
            term_numbers = terms.of_variable[variable]
            its_terms = slice(term_numbers[0], term_numbers[-1] + 1)
            self.sums[its_terms] += _sum_products(stage_cells, shape, [column])
            self.with_outcome[its_terms] += _sum_products(cells, cell_shape, [column, outcome])
        first_pair = 0
        for one, other in terms.pairs_of_variables():
            if one == other and terms.level_counts[one]:
                # Two levels of one variable never meet, and a level's square is the level.
                multiplied = [columns[one]]
            else:
                multiplied = [columns[one], columns[other]]
            products = _sum_products(cells, cell_shape, multiplied)
            self.products[first_pair : first_pair + len(products)] += products
            first_pair += len(products)


def as_terms(values: Floats, level_counts: tuple[int, ...]) -> Floats:
    """Copy (variable, person) values, with each number in SDs from its mean and a null at 0.

    A level that is not known becomes the last, which `level_counts` has added for it.
    """
    values = values.copy()
    for variable, level_count in enumerate(level_counts):
        if level_count:
            values[variable, np.isnan(values[variable])] = level_count - 1
        else:
            _standardise_in_place(values[variable])
    return values


def _standardise_in_place(numbers: Floats) -> None:
    known = ~np.isnan(numbers)
    # The median goes first, so that equal numbers leave no trace of rounding.
    deviations = numbers[known] - np.median(numbers[known]) if known.any() else np.zeros(1)
    deviations -= deviations.mean()
    numbers[:] = 0
    largest = np.abs(deviations).max()
    if largest:
        # They are scaled first, so that their squares neither overflow nor vanish.
        scaled = deviations / largest
        numbers[known] = scaled / scaled.std()


def _column(level_count: int, values: Floats) -> _Column:
    if level_count:
        return _Column(bin_count=level_count, bins=values.astype(np.intp), weights=None)
    return _Column(bin_count=1, bins=0, weights=values)


def _sum_products(places: Integers, shape: tuple[int, ...], columns: list[_Column]) -> Floats:
    """Sum the columns' product by each person's place in `shape`, flattened.

    The result is (term or pair of terms, *shape).
    """
    size = prod(shape)
    weights = None
    # Each column puts one more axis in front, so the last goes first.
    for column in reversed(columns):
        if column.weights is None:
            places = places + column.bins * size
        elif weights is None:
            weights = column.weights
        else:
            weights = weights * column.weights
        size *= column.bin_count
    bin_counts = tuple(column.bin_count for column in columns)
    sums = np.bincount(places, weights=weights, minlength=size).reshape(bin_counts + shape)
    # A variable's first level has no term.
    with_terms = tuple(
        slice(1, None) if column.weights is None else slice(None) for column in columns
    )
    return sums[with_terms].reshape((-1, *shape)).astype(np.float64, copy=False)
