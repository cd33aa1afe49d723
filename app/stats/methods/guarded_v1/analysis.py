"""The guarded method's analysis.

It uses Student's t, with variances that small cells and a starved arm cannot make too small. A cell
is one arm of one stratum.
"""

from functools import cached_property

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.effect import Effect, heterogeneity
from app.stats.methods.two_arm.analysis import StratifiedAnalysis

# Set by simulation, to keep the type I error of a design that follows the leading arm near alpha.
_PER_SQUARED_LEAN = 0.2
_PER_VARIANCE_OF_LEANS = 0.5

_LEAST_INVERSE_FREEDOM = 1e-12


class GuardedAnalysis(StratifiedAnalysis):
    def between_strata(self, shares: Floats, effects: Floats, variances: Floats) -> Floats:
        """Give the variance of the strata's effects, less what sampling noise alone would give."""
        noise = total(shares * (1 - shares) * variances)
        return np.maximum(heterogeneity(shares, effects) - noise, 0)

    def _outcome_variances(self, *, stratum_alone: bool) -> Floats:
        """Give each cell's variance. A lone outcome borrows its arm's variance from all strata."""
        moments = self._moments
        squares = moments.squares
        if self._design.outcome.kind.mean_is_risk:
            padding = 1.0 if stratum_alone else self._pseudo_outcomes
            squares = moments.count * _padded_variance(moments.count, moments.mean, padding)
        has_own_variance = moments.freedom > 0
        borrowed = safe_divide(total(squares * has_own_variance, 1)[:, None], self._arm_freedom)
        return np.where(has_own_variance, squares / self._freedom, borrowed)

    def _effect(
        self, *, estimate: Floats, variance: Floats, inverse_freedom: Floats, has_estimate: Flags
    ) -> Effect:
        se = np.sqrt(variance)
        both_arms_have_freedom = (self._arm_freedom > 0).all(axis=(0, 1))
        measure = self._design.measure
        return Effect(
            measure=measure,
            estimate=estimate,
            se=se,
            freedom=1 / np.maximum(inverse_freedom, _LEAST_INVERSE_FREEDOM),
            has_estimate=has_estimate,
            has_interval=has_estimate & (se > 0) & both_arms_have_freedom,
            bound=measure.largest,
        )

    def _overall_floor(self, shares: Floats) -> Floats:
        allowance = _PER_SQUARED_LEAN * total(shares * self._leans**2)
        allowance += _PER_VARIANCE_OF_LEANS * heterogeneity(shares, self._leans)
        return total(shares**2 * self._pooled_rate_floor(self._pseudo_outcomes)) * (1 + allowance)

    def _stratum_floor(self) -> Floats:
        return self._pooled_rate_floor(1.0) * (1 + _PER_SQUARED_LEAN * self._leans**2)

    def _pooled_rate_floor(self, pseudo_outcomes: Floats | float) -> Floats:
        """Give the effect's variance with both arms at their pooled rate, as (stratum, batch).

        `failures` and `ethical` starve the arm that looks worse, which understates its variance.
        The other objectives need no floor, and get 0.
        """
        if self._design.allocation.objective not in ("failures", "ethical"):
            return np.zeros_like(self._effects)
        count = total(self._moments.count)
        rate = safe_divide(total(self._moments.count * self._moments.mean), count)
        return _padded_variance(count, rate, pseudo_outcomes) * total(self._leverage)

    @cached_property
    def _pseudo_outcomes(self) -> Floats:
        """Share one success and one failure an arm among the strata that have anybody in them."""
        occupied_strata = total(np.minimum(self._tally.stratum_sizes, 1))
        return 1 / np.maximum(occupied_strata, 1)

    @cached_property
    def _leans(self) -> Floats:
        """Give the treated share less the control share, as (stratum, batch).

        An arm that is starved after a bad start keeps that start in its pooled mean, so errors
        are larger than the counts suggest. Comparing within stages is free of this, and gets 0.
        """
        if self._design.stage_adjusted:
            return np.zeros_like(self._effects)
        control, treated = total(self._tally.enrolled)
        return safe_divide(treated - control, treated + control)


def _padded_variance(count: Floats, rate: Floats, pseudo_outcomes: Floats | float) -> Floats:
    """Give p(1-p), after adding `pseudo_outcomes` successes and as many failures."""
    padded_rate = (count * rate + pseudo_outcomes) / (count + 2 * pseudo_outcomes)
    return padded_rate * (1 - padded_rate)
