"""The known outcomes as the regression sees them, and the sums over their people that it needs.

A person's fitted value is their stratum's level for their arm, plus its level for their stage, plus
their baseline terms times the slopes. A stratum's own terms are its arms and then its stages.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Floats, safe_divide, total
from app.stats.core.baseline_sums import BaselineSums, terms_for
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.robust_v1.matrices import diagonal

# Relative to the outcomes' squares: what rounding alone leaves of a perfect fit.
_ROUNDING, _ROUNDING_WITH_BASELINE = 1e-20, 1e-11


@dataclass(frozen=True)
class Products:
    """The weighted sums of the terms' products over the people."""

    own: Floats
    """(own term, own term, stratum, batch)"""
    mixed: Floats
    """(own term, baseline term, stratum, batch)"""
    baseline: Floats
    """(baseline term, baseline term, batch)"""


@dataclass(frozen=True)
class Coefficients:
    own: Floats
    """(own term, stratum, batch)"""
    slopes: Floats
    """(baseline term, batch)"""


class KnownOutcomes:
    """Weights and results by cell are (arm, stratum, batch)."""

    def __init__(self, design: Design, tally: Tally) -> None:
        enrolling = slice(len(design.stages))
        self.counts, self._sums = tally.observed[enrolling], tally.sums[enrolling]
        self._squares = total(tally.squares)
        self.stages, self.arms = self.counts.shape[:2]
        self._baseline = tally.baseline or BaselineSums(terms_for(()), self.counts.shape)
        self.terms = self._baseline.terms.size
        self._term_sums = self._baseline.sums[:, : self.stages]
        self.count, self.sum = total(self.counts), total(self._sums)

    def products(self, weights: Floats) -> Products:
        arms, baseline, weighted = self.arms, self._baseline, self.counts * weights
        own = np.zeros((arms + self.stages, arms + self.stages, *weights.shape[1:]))
        own[arms:, :arms], own[:arms, arms:] = weighted, weighted.swapaxes(0, 1)
        diagonal(own)[:] = self._margins(weighted)
        mixed = np.empty((len(own), self.terms, *weights.shape[1:]))
        square = np.zeros((self.terms, self.terms, weights.shape[-1]))
        if self.terms:
            np.einsum("ptaxb,axb->apxb", self._term_sums, weights, out=mixed[:arms])
            np.einsum("ptaxb,axb->tpxb", self._term_sums, weights, out=mixed[arms:])
            rows, columns = baseline.terms.rows, baseline.terms.columns
            pairs = np.einsum("eaxb,axb->eb", baseline.products, weights)
            square[rows, columns] = square[columns, rows] = pairs
        return Products(own, mixed, square)

    def with_outcome(self, weights: Floats) -> Coefficients:
        """The weighted sums of each term times the outcome."""
        slopes = np.einsum("paxb,axb->pb", self._baseline.with_outcome, weights)
        return Coefficients(self._margins(self._sums * weights), slopes)

    def fitted_squares(self, found: Coefficients) -> Floats:
        """By cell: the sum of the people's fitted values, squared."""
        levels = self.levels(found.own)
        squares = total(self.counts * levels * levels)
        if self.terms:
            squares += 2 * total(levels * self._shifts(found.slopes))
            squares += self._shift_squares(found.slopes)
        return np.maximum(squares, 0)

    def residual_squares(self, found: Coefficients) -> Floats:
        levels, means = self.levels(found.own), safe_divide(self._sums, self.counts)
        squares = self._squares + total(self.counts * (means - levels) ** 2)
        if self.terms:
            with_outcome = np.einsum("paxb,pb->axb", self._baseline.with_outcome, found.slopes)
            squares += 2 * (total(levels * self._shifts(found.slopes)) - with_outcome)
            squares = np.maximum(squares + self._shift_squares(found.slopes), 0)
        whole = total(self._squares + total(self._sums * means), (0, 1))
        rounding = _ROUNDING_WITH_BASELINE if self.terms else _ROUNDING
        return squares * (total(squares, (0, 1)) > rounding * whole)

    def quadratic(self, own: Floats, mixed: Floats, baseline: Floats) -> Floats:
        """By cell: the sum of f'Af over the people's terms f, for A in the parts of `Products`."""
        arms, sums = self.arms, self._term_sums
        summed = self.own_quadratic(own)
        if self.terms:
            summed += 2 * np.einsum("ptaxb,apxb->axb", sums, mixed[:arms])
            summed += 2 * np.einsum("ptaxb,tpxb->axb", sums, mixed[arms:])
            terms = self._baseline.terms
            summed += self._over_pairs(baseline[terms.rows, terms.columns])
        return summed

    def own_quadratic(self, own: Floats) -> Floats:
        across = 2 * own[self.arms :, : self.arms]
        return total(self.counts * (self.levels(diagonal(own)) + across))

    def levels(self, own: Floats) -> Floats:
        """(stage, arm, stratum, batch)"""
        return own[: self.arms] + own[self.arms :, None]

    def _margins(self, cells: Floats) -> Floats:
        return np.concatenate([total(cells), total(cells, 1)])

    def _shifts(self, slopes: Floats) -> Floats:
        shifts: Floats = np.einsum("ptaxb,pb->taxb", self._term_sums, slopes)
        return shifts

    def _shift_squares(self, slopes: Floats) -> Floats:
        terms = self._baseline.terms
        return self._over_pairs(slopes[terms.rows] * slopes[terms.columns])

    def _over_pairs(self, factors: Floats) -> Floats:
        terms = self._baseline.terms
        both_ways = factors * (1 + (terms.rows != terms.columns))[:, None]
        summed: Floats = np.einsum("eaxb,eb->axb", self._baseline.products, both_ways)
        return summed
