"""The largest of several z statistics that share a control.

Their correlations are taken to be products of loadings on one common factor, which is exact for
independent arms. Given that factor they are independent, so one integral is left, and a fixed grid
gives the same answer on every run.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.arrays import Floats, total

_LEAST_CORRELATION, _LARGEST_LOADING = 1e-6, 0.995
_NODES = 96
_TAIL_SDS, _FARTHEST_Z = 6.0, 37.0
_STEPS = 4


class Dunnett:
    def __init__(self, correlations: Floats) -> None:
        """(comparison, comparison, batch), for two comparisons or more."""
        count = len(correlations)
        logs = np.log(np.clip(correlations, _LEAST_CORRELATION, 1))
        sums = total(logs * (1 - np.eye(count))[..., None])
        # Least squares on the logs. A lone pair shares its correlation evenly.
        fitted = sums / 2 if count == 2 else (sums - total(sums) / (2 * count - 2)) / (count - 2)
        self._loadings = np.minimum(np.exp(fitted), _LARGEST_LOADING)

    def p_value(self, z: Floats) -> Floats:
        """(batch,): the chance that any is as far from 0 as `z`, when no arm has an effect."""
        size = np.minimum(np.abs(z), _FARTHEST_Z)
        step = (size + _TAIL_SDS) / _NODES
        factor = (np.arange(_NODES)[:, None] + 0.5) * step
        beyond = np.zeros_like(factor)
        for loading in self._loadings:
            pull, spread = loading * factor, np.sqrt(1 - loading**2)
            beyond += (1 - beyond) * (ndtr((pull - size) / spread) + ndtr((-pull - size) / spread))
        found = total(beyond * np.exp(-(factor**2) / 2)) * step * np.sqrt(2 / np.pi)
        alone = 2 * ndtr(-np.abs(z))
        p_value: Floats = np.clip(found, alone, np.minimum(len(self._loadings) * alone, 1))
        return p_value

    def critical(self, alpha: float) -> Floats:
        """(batch,). On the scale of z the p-value is nearly a straight line, so few steps do."""
        wanted = -ndtri(alpha / 2)
        at = np.full(self._loadings.shape[-1], -ndtri(alpha / 2 / len(self._loadings)))
        before, missed_before = at, np.zeros_like(at)
        for _ in range(_STEPS):
            missed = -ndtri(self.p_value(at) / 2) - wanted
            moved = np.abs(at - before) > 1e-9
            slope = np.where(moved, (missed - missed_before) / np.where(moved, at - before, 1), 1)
            before, missed_before, at = at, missed, at - missed / slope
        return at
