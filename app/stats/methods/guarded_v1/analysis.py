"""Student's t, with variances that small cells and a starved arm cannot make too small."""

from functools import cached_property

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.effect import Effect, heterogeneity
from app.stats.methods.two_arm.analysis import StratifiedAnalysis

# Set by simulation, to keep the type I error of a design that follows the leading arm near alpha.
_PER_SQUARED_LEAN = 0.2
_PER_VARIANCE_OF_LEANS = 0.5


class GuardedAnalysis(StratifiedAnalysis):
    def between_strata(self, shares: Floats, effects: Floats, variances: Floats) -> Floats:
        """Less what sampling noise alone would give."""
        noise = total(shares * (1 - shares) * variances)
        return np.maximum(heterogeneity(shares, effects) - noise, 0)

    def _variances(self, *, alone: bool) -> Floats:
        """A lone outcome borrows its arm's variance from all strata."""
        moments = self._moments
        squares = moments.squares
        if self._design.outcome.kind.mean_is_risk:
            padding = 1.0 if alone else self._pseudo_outcomes
            squares = moments.count * _padded_variance(moments.count, moments.mean, padding)
        varied = moments.freedom > 0
        borrowed = safe_divide(total(squares * varied, 1)[:, None], self._arm_freedom)
        return np.where(varied, squares / self._freedom, borrowed)

    def _effect(
        self, estimate: Floats, variance: Floats, noise: Floats, has_estimate: Flags
    ) -> Effect:
        se, welch_freedom = np.sqrt(variance), 1 / np.maximum(noise, 1e-12)
        has_interval = has_estimate & (se > 0) & (self._arm_freedom > 0).all(axis=(0, 1))
        measure = self._design.measure
        return Effect(
            measure=measure,
            estimate=estimate,
            se=se,
            freedom=welch_freedom,
            has_estimate=has_estimate,
            has_interval=has_interval,
            bound=measure.largest,
        )

    def _overall_floor(self, shares: Floats) -> Floats:
        allowance = _PER_SQUARED_LEAN * total(shares * self._leans**2)
        allowance += _PER_VARIANCE_OF_LEANS * heterogeneity(shares, self._leans)
        return total(shares**2 * self._floor(self._pseudo_outcomes)) * (1 + allowance)

    def _stratum_floor(self) -> Floats:
        return self._floor(1.0) * (1 + _PER_SQUARED_LEAN * self._leans**2)

    def _floor(self, pseudo_outcomes: Floats | float) -> Floats:
        """(stratum, batch): the variance with both arms at their pooled rate, where it applies.

        `failures` and `ethical` starve the arm that looks worse, which understates its variance.
        """
        if self._design.allocation.objective not in ("failures", "ethical"):
            return np.zeros_like(self._effects)
        count = total(self._moments.count)
        rate = safe_divide(total(self._moments.count * self._moments.mean), count)
        return _padded_variance(count, rate, pseudo_outcomes) * total(self._leverage)

    @cached_property
    def _pseudo_outcomes(self) -> Floats:
        """1/K, so that the strata together get one success and one failure an arm."""
        return 1 / np.maximum(total(np.minimum(self._tally.stratum_sizes, 1)), 1)

    @cached_property
    def _leans(self) -> Floats:
        """(stratum, batch): the treated share less the control share, where it needs allowing for.

        An arm that is starved after a bad start keeps that start in its pooled mean, so errors
        are larger than the counts suggest. Comparing within stages is free of this.
        """
        if self._design.stage_adjusted:
            return np.zeros_like(self._effects)
        control, treated = total(self._tally.enrolled)
        return safe_divide(treated - control, treated + control)


def _padded_variance(count: Floats, rate: Floats, pseudo_outcomes: Floats | float) -> Floats:
    """p(1-p), after adding `pseudo_outcomes` successes and as many failures."""
    padded = (count * rate + pseudo_outcomes) / (count + 2 * pseudo_outcomes)
    return padded * (1 - padded)
