"""The weighted least-squares fit of one comparison: score ~ arm + stage + stratum + baseline.

Each person has just one level of each variable, so the matrix of people by terms is never built.
Sums are gathered level by level, and the time does not grow with the number of sites.

The fit is set up in columns and solved in terms. The first columns are the cells, one for each arm
of each stage, and each adjuster's own follow. The terms are the stages, the adjusters' columns, and
then the arm, so that an arm which the data cannot tell from the rest shows. The readouts' surprises
come last of all, so that it is they that are dropped if they cannot be told from the arm.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, pairwise
from math import prod
from typing import NamedTuple, Self

import numpy as np

from app.stats.arrays import Flags, Floats, Integers
from app.stats.measures.sample import Sample, weighted_total
from app.stats.methods.robust_v1.matrices import Inverse, diagonal

# A term is dropped if the others leave no more than this share of it unexplained.
_COLLINEAR = 1e-9
# Someone alone in their site has a leverage of 1, and no residual.
_LEAST_ROOM = 1e-6


class Adjuster(NamedTuple):
    """One variable of everyone. Each person has one of its columns, with a factor or with 1."""

    columns: int
    column: Integers
    """It broadcasts to (trial, person)."""
    factor: Floats | None

    @classmethod
    def of_levels(cls, levels: Integers) -> Self:
        return cls(columns=int(levels.max()) + 1, column=levels, factor=None)

    @classmethod
    def of_number(cls, numbers: Floats) -> Self:
        return cls(columns=1, column=np.zeros((1, 1), np.intp), factor=numbers)


class ScoreRegression:
    """Its results by person are (trial, person), and the others are (trial,)."""

    def __init__(
        self,
        sample: Sample,
        working: Floats,
        stages: Integers,
        adjusters: list[Adjuster],
        surprises: Sequence[Floats] = (),
        penalties: Sequence[Floats] = (),
    ) -> None:
        """Fit `working`, which is each person's score, plus the plain estimate if treated.

        The people are in the order of their `stages`. Each of the `surprises` has a slope for
        each arm. With `penalties`, one for each, the slopes are those of a ridge regression.
        """
        stage_count = int(stages.max()) + 1
        self._on_arm = sample.on_arm
        starts = np.searchsorted(stages, np.arange(stage_count + 1)).tolist()
        self._people_by_stage = [slice(start, end) for start, end in pairwise(starts)]
        cells = Adjuster(2 * stage_count, column=2 * stages + sample.treated, factor=None)
        arms = sample.treated.astype(np.intp) if surprises else np.zeros(1, np.intp)
        by_arm = [Adjuster(columns=2, column=arms, factor=surprise) for surprise in surprises]
        self._variables = [cells, *adjusters, *by_arm]
        self._trials = len(working)
        self._starts = np.cumsum([0] + [variable.columns for variable in self._variables])
        # These are each person's place in (column, trial), flattened, for each variable.
        trials = np.arange(self._trials)[:, None]
        self._places = [
            np.broadcast_to(variable.column * self._trials + trials, working.shape)
            for variable in self._variables
        ]

        weights = sample.weights
        columns = int(self._starts[-1])
        slope_count = 2 * len(surprises)
        to_terms = _terms_from_columns(stage_count, columns, slope_count)
        arm_term = len(to_terms) - slope_count - 1
        normal = _on_both_sides(to_terms, self._products(weights))
        if penalties:
            diagonal(normal)[arm_term + 1 :] += np.repeat(penalties, 2, axis=0)
        inverse = Inverse(normal, _COLLINEAR * diagonal(normal))
        self._weights = weights
        self._to_terms = to_terms
        self._inverse = inverse.matrices
        right_side = to_terms @ self._sums(weights * working)
        coefficients = np.einsum("stb,tb->sb", inverse.matrices, right_side)

        self.estimable: Flags = inverse.kept[arm_term]
        self.estimate: Floats = coefficients[arm_term]
        self.slopes: Floats = coefficients[arm_term + 1 :].reshape(len(surprises), 2, self._trials)
        """They are (surprise, arm, trial)."""
        self._pull_by_column = to_terms.T @ inverse.matrices[arm_term]
        self.raw_residuals: Floats = working - self._fitted(to_terms.T @ coefficients)

    @cached_property
    def leverage(self) -> Floats:
        return self._weights * self._quadratic(_on_both_sides(self._to_terms.T, self._inverse))

    @cached_property
    def residuals(self) -> Floats:
        """They are over the root of 1 less the leverage, as MacKinnon and White's HC2 has them."""
        residuals: Floats = self.raw_residuals / np.sqrt(np.maximum(1 - self.leverage, _LEAST_ROOM))
        return residuals

    @cached_property
    def pull(self) -> Floats:
        """The factor by which each person's working value counts in the estimate."""
        return self._weights * self._fitted(self._pull_by_column)

    def pull_on_fitted(self, factors: Floats) -> Floats:
        """Give how each working value counts in the sum of the fitted values times `factors`."""
        by_term = np.einsum("stb,tb->sb", self._inverse, self._to_terms @ self._sums(factors))
        return self._weights * self._fitted(self._to_terms.T @ by_term)

    def _block(self, variable: int) -> slice:
        return slice(self._starts[variable], self._starts[variable + 1])

    def _pairs(self) -> Iterator[tuple[int, int]]:
        return combinations(range(len(self._variables)), 2)

    def _pair_places(self, one: int, other: int) -> Integers:
        """Give each person's place in (one's column, the other's column, trial), flattened."""
        if self._variables[one].columns == 1:
            return self._places[other]
        if self._variables[other].columns == 1:
            return self._places[one]
        stride = self._variables[other].columns * self._trials
        return self._variables[one].column * stride + self._places[other]

    def _times_factors(self, values: Floats, *variables: int) -> Floats:
        for variable in variables:
            factor = self._variables[variable].factor
            if factor is not None:
                values = values * factor
        return values

    def _by_place(self, places: Integers, values: Floats, columns: int) -> Floats:
        """Sum the values by their places, into (column, trial)."""
        if columns == 1:
            summed: Floats = values.sum(axis=-1)[None]
            return summed
        if places is self._places[0]:
            return self._by_cell(values)
        sums = np.bincount(places.ravel(), values.ravel(), columns * self._trials)
        return sums.astype(np.float64, copy=False).reshape(columns, -1)

    def _by_cell(self, values: Floats) -> Floats:
        """Sum by stage and arm. A stage's people lie side by side, which makes this quick."""
        sums = np.zeros((self._variables[0].columns // 2, 2, self._trials))
        for stage, people in enumerate(self._people_by_stage):
            for arm, on_arm in enumerate(self._on_arm):
                sums[stage, arm] = weighted_total(values[:, people], on_arm[:, people])
        return sums.reshape(-1, self._trials)

    def _sums(self, values: Floats) -> Floats:
        """Sum the values times each column, as (column, trial)."""
        blocks = []
        for number, variable in enumerate(self._variables):
            its_values = self._times_factors(values, number)
            blocks.append(self._by_place(self._places[number], its_values, variable.columns))
        return np.concatenate(blocks)

    def _products(self, weights: Floats) -> Floats:
        """Sum the weights times each pair of columns, as (column, column, trial)."""
        products = np.zeros((self._starts[-1], self._starts[-1], self._trials))
        # Each variable's factor is multiplied in once, and then serves all its pairs.
        weighted = [self._times_factors(weights, number) for number in range(len(self._variables))]
        for number, variable in enumerate(self._variables):
            squares = self._times_factors(weighted[number], number)
            sums = self._by_place(self._places[number], squares, variable.columns)
            diagonal(products)[self._block(number)] = sums
        for one, other in self._pairs():
            shape = (self._variables[one].columns, self._variables[other].columns)
            values = self._times_factors(weighted[other], one)
            sums = self._by_place(self._pair_places(one, other), values, prod(shape))
            block = sums.reshape(*shape, -1)
            products[self._block(one), self._block(other)] = block
            products[self._block(other), self._block(one)] = block.swapaxes(0, 1)
        return products

    def _fitted(self, by_column: Floats) -> Floats:
        """Add up each person's columns, with these (column, trial) coefficients."""
        fitted: Floats = by_column[self._block(0)].take(self._places[0])
        for number in range(1, len(self._variables)):
            own = by_column[self._block(number)].take(self._places[number])
            fitted += self._times_factors(own, number)
        return fitted

    def _quadratic(self, matrix: Floats) -> Floats:
        """Give x'Ax for each person's columns x, where A is (column, column, trial)."""
        on_diagonal = diagonal(matrix)
        summed: Floats = on_diagonal[self._block(0)].take(self._places[0])
        for other in range(1, len(self._variables)):
            own = on_diagonal[self._block(other)].take(self._places[other])
            with_earlier = self._times_factors(own, other)
            for one in range(other):
                both_sides = 2 * matrix[self._block(one), self._block(other)]
                own = both_sides.take(self._pair_places(one, other))
                with_earlier += self._times_factors(own, one)
            summed += self._times_factors(with_earlier, other)
        return summed


def _terms_from_columns(stage_count: int, columns: int, slope_count: int) -> Floats:
    """Give the (term, column) matrix that says which columns each term is the sum of."""
    cells = np.arange(2 * stage_count)
    adjusting = np.arange(len(cells), columns - slope_count)
    slopes = np.arange(columns - slope_count, columns)
    to_terms = np.zeros((columns - stage_count + 1, columns))
    to_terms[cells // 2, cells] = 1
    to_terms[adjusting - stage_count, adjusting] = 1
    to_terms[stage_count + len(adjusting), cells[1::2]] = 1
    to_terms[slopes - stage_count + 1, slopes] = 1
    return to_terms


def _on_both_sides(change: Floats, matrices: Floats) -> Floats:
    """Give C A C' for each symmetric A of (row, column, trial)."""
    once = (change @ matrices.reshape(len(matrices), -1)).reshape(len(change), *matrices.shape[1:])
    twice: Floats = change @ once
    return twice
