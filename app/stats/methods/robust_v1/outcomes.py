"""The known outcomes as the regression sees them, and the sums over their people that it needs.

A person's fitted value is their stratum's level for their arm, plus its level for their stage, plus
their baseline terms times the slopes. Those levels are the stratum's local terms: first its arms,
and then its stages.

In the subscripts of `einsum`, t is the stage, a the arm, x the stratum, b the batch, p a baseline
term and e a pair of baseline terms.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Floats, safe_divide, total
from app.stats.core.baseline_sums import BaselineSums, terms_for
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.robust_v1.matrices import diagonal

# Relative to the outcomes' squares: what rounding alone leaves of a perfect fit.
_ROUNDING = 1e-20
_ROUNDING_WITH_BASELINE = 1e-11


@dataclass(frozen=True)
class Products:
    """A symmetric matrix over the terms, in blocks, such as the sums of their products."""

    local: Floats
    """It is (local term, local term, stratum, batch)."""
    mixed: Floats
    """It is (local term, baseline term, stratum, batch)."""
    baseline: Floats
    """It is (baseline term, baseline term, batch)."""


@dataclass(frozen=True)
class Coefficients:
    """A number for each term."""

    local: Floats
    """It is (local term, stratum, batch)."""
    slopes: Floats
    """It is (baseline term, batch)."""


class KnownOutcomes:
    """Weights and results by cell are (arm, stratum, batch), and so are `count` and `sum`."""

    def __init__(self, design: Design, tally: Tally) -> None:
        stages = _stages_to_fit(tally.observed[: len(design.stages)])
        self.stage_counts = tally.observed[:stages]
        self._stage_sums = tally.sums[:stages]
        self.count = total(self.stage_counts)
        self.sum = total(self._stage_sums)
        self._squares_within_stages = total(tally.squares)
        self.stages, self.arms = self.stage_counts.shape[:2]
        self._baseline = tally.baseline or BaselineSums(terms_for(()), self.stage_counts.shape)
        self.baseline_terms = self._baseline.terms.size
        self._term_sums = self._baseline.sums[:, : self.stages]

    def products(self, weights: Floats) -> Products:
        """Give the weighted sums of the terms' products over the people, which is X'WX."""
        arms = self.arms
        local_terms = arms + self.stages
        weighted_counts = self.stage_counts * weights
        local = np.zeros((local_terms, local_terms, *weights.shape[1:]))
        local[arms:, :arms] = weighted_counts
        local[:arms, arms:] = weighted_counts.swapaxes(0, 1)
        diagonal(local)[:] = _by_local_term(weighted_counts)
        mixed = np.empty((local_terms, self.baseline_terms, *weights.shape[1:]))
        baseline = np.zeros((self.baseline_terms, self.baseline_terms, weights.shape[-1]))
        if self.baseline_terms:
            np.einsum("ptaxb,axb->apxb", self._term_sums, weights, out=mixed[:arms])
            np.einsum("ptaxb,axb->tpxb", self._term_sums, weights, out=mixed[arms:])
            terms = self._baseline.terms
            by_pair = np.einsum("eaxb,axb->eb", self._baseline.products, weights)
            baseline[terms.rows, terms.columns] = by_pair
            baseline[terms.columns, terms.rows] = by_pair
        return Products(local, mixed, baseline)

    def products_with_outcome(self, weights: Floats) -> Coefficients:
        """Give the weighted sums of each term times the outcome, which is X'Wy."""
        slopes = np.einsum("paxb,axb->pb", self._baseline.with_outcome, weights)
        return Coefficients(_by_local_term(self._stage_sums * weights), slopes)

    def fitted_squares(self, coefficients: Coefficients) -> Floats:
        """Sum the squares of the people's fitted values, by cell."""
        levels = self.levels(coefficients.local)
        squares = total(self.stage_counts * levels * levels)
        if self.baseline_terms:
            squares += 2 * total(levels * self._baseline_shifts(coefficients.slopes))
            squares += self._squared_baseline_shifts(coefficients.slopes)
        return np.maximum(squares, 0)

    def residual_squares(self, coefficients: Coefficients) -> Floats:
        """Sum the squares of the people's residuals, by cell. A perfect fit gives exactly 0."""
        levels = self.levels(coefficients.local)
        slopes = coefficients.slopes
        means = safe_divide(self._stage_sums, self.stage_counts)
        squares = self._squares_within_stages + total(self.stage_counts * (means - levels) ** 2)
        if self.baseline_terms:
            shifts_with_outcome = np.einsum("paxb,pb->axb", self._baseline.with_outcome, slopes)
            squares += 2 * (total(levels * self._baseline_shifts(slopes)) - shifts_with_outcome)
            squares = np.maximum(squares + self._squared_baseline_shifts(slopes), 0)
        outcome_squares = self._squares_within_stages + total(self._stage_sums * means)
        rounding = _ROUNDING_WITH_BASELINE if self.baseline_terms else _ROUNDING
        is_beyond_rounding = total(squares, (0, 1)) > rounding * total(outcome_squares, (0, 1))
        return squares * is_beyond_rounding

    def quadratic_form(self, matrix: Products) -> Floats:
        """Sum f'Af over each cell's people, where f is a person's terms and A is the matrix."""
        summed = self.local_quadratic_form(matrix.local)
        if self.baseline_terms:
            summed += 2 * np.einsum("ptaxb,apxb->axb", self._term_sums, matrix.mixed[: self.arms])
            summed += 2 * np.einsum("ptaxb,tpxb->axb", self._term_sums, matrix.mixed[self.arms :])
            terms = self._baseline.terms
            summed += self._baseline_quadratic_form(matrix.baseline[terms.rows, terms.columns])
        return summed

    def local_quadratic_form(self, matrix: Floats) -> Floats:
        """Do as `quadratic_form` does, for a matrix over the local terms alone."""
        stage_with_arm = 2 * matrix[self.arms :, : self.arms]
        return total(self.stage_counts * (self.levels(diagonal(matrix)) + stage_with_arm))

    def levels(self, local: Floats) -> Floats:
        """Add each arm's local term to each stage's, as (stage, arm, stratum, batch)."""
        return local[: self.arms] + local[self.arms :, None]

    def _baseline_shifts(self, slopes: Floats) -> Floats:
        """Sum what the baseline adds to the people's fitted values, by stage and cell."""
        shifts: Floats = np.einsum("ptaxb,pb->taxb", self._term_sums, slopes)
        return shifts

    def _squared_baseline_shifts(self, slopes: Floats) -> Floats:
        """Sum the squares of what the baseline adds to the people's fitted values, by cell."""
        terms = self._baseline.terms
        return self._baseline_quadratic_form(slopes[terms.rows] * slopes[terms.columns])

    def _baseline_quadratic_form(self, by_pair: Floats) -> Floats:
        """Do as `quadratic_form` does, for a matrix that is given by pair of baseline terms."""
        terms = self._baseline.terms
        # A pair of different terms is kept once, but stands on both sides of the diagonal.
        times_counted = 1 + (terms.rows != terms.columns)
        entries = by_pair * times_counted[:, None]
        summed: Floats = np.einsum("eaxb,eb->axb", self._baseline.products, entries)
        return summed


def _stages_to_fit(observed: Floats) -> int:
    """Count the stages up to the last that has an outcome. Later ones would add only idle terms."""
    stages = len(observed)
    while stages > 1 and not observed[stages - 1].any():
        stages -= 1
    return stages


def _by_local_term(values: Floats) -> Floats:
    """Sum (stage, arm, stratum, batch) values for each arm, and then for each stage."""
    return np.concatenate([total(values), total(values, 1)])
