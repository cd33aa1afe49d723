"""Dunnett's test, which goes by the largest of several z statistics that share a control.

Their correlations are taken to be products of loadings on one common factor, which is exact for
independent arms. Given that factor they are independent, so one integral is left, and a fixed grid
gives the same answer on every run.
"""

from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.arrays import Floats, total

_LEAST_CORRELATION = 1e-6
_LARGEST_LOADING = 0.995
_GRID_POINTS = 96
# The grid runs this many of the common factor's SDs past the z that is tested.
_TAIL_SDS = 6.0
# Much further out, a normal tail chance underflows.
_FARTHEST_Z = 37.0
_SECANT_STEPS = 4


class Dunnett:
    def __init__(self, correlations: Floats) -> None:
        """Fit the loadings to (comparison, comparison, batch), for two comparisons or more."""
        count = len(correlations)
        logs = np.log(np.clip(correlations, _LEAST_CORRELATION, 1))
        off_diagonal = 1 - np.eye(count)
        row_sums = total(logs * off_diagonal[..., None])
        if count == 2:
            # A lone pair shares its correlation evenly.
            log_loadings = row_sums / 2
        else:
            # This is the least-squares fit to the logs.
            log_loadings = (row_sums - total(row_sums) / (2 * count - 2)) / (count - 2)
        self._loadings = np.minimum(np.exp(log_loadings), _LARGEST_LOADING)

    @classmethod
    def of_independent_arms(cls, variances: Floats) -> Self:
        """Make the test from the (arm, batch) variances of the arms' means, the control's first."""
        loadings = np.sqrt(variances[0] / (variances[0] + variances[1:]))
        return cls(loadings * loadings[:, None])

    def p_value(self, z: Floats) -> Floats:
        """Give the (batch,) chance that any statistic is as far from 0 as `z`, with no effects."""
        size = np.minimum(np.abs(z), _FARTHEST_Z)
        # The midpoint rule, over the common factor's positive half. The other half mirrors it.
        step = (size + _TAIL_SDS) / _GRID_POINTS
        factor = (np.arange(_GRID_POINTS)[:, None] + 0.5) * step
        any_beyond = np.zeros_like(factor)
        for loading in self._loadings:
            mean = loading * factor
            sd = np.sqrt(1 - loading**2)
            this_beyond = ndtr((mean - size) / sd) + ndtr((-mean - size) / sd)
            any_beyond += (1 - any_beyond) * this_beyond
        integral = total(any_beyond * np.exp(-(factor**2) / 2)) * step * np.sqrt(2 / np.pi)
        unadjusted = 2 * ndtr(-np.abs(z))
        bonferroni = np.minimum(len(self._loadings) * unadjusted, 1)
        p_value: Floats = np.clip(integral, unadjusted, bonferroni)
        return p_value

    def critical(self, alpha: float) -> Floats:
        """Give the (batch,) z whose p-value is `alpha`, by the secant method from Bonferroni's z.

        On the scale of z the p-value is nearly a straight line, so a few steps are enough.
        """
        alpha_as_z = -ndtri(alpha / 2)
        bonferroni_z = -ndtri(alpha / 2 / len(self._loadings))
        z = np.full(self._loadings.shape[-1], bonferroni_z)
        last_z = z
        last_error = np.zeros_like(z)
        for _ in range(_SECANT_STEPS):
            error = -ndtri(self.p_value(z) / 2) - alpha_as_z
            has_moved = np.abs(z - last_z) > 1e-9
            move = np.where(has_moved, z - last_z, 1)
            slope = np.where(has_moved, (error - last_error) / move, 1)
            last_z = z
            last_error = error
            z = z - error / slope
        return z
