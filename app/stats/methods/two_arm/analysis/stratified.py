"""The final analysis: the effect overall and in each stratum, with its uncertainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr, stdtrit

from app.stats.core.arrays import Flags, Floats, ratio, total
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.inputs import heterogeneity
from app.stats.methods.two_arm.planning.precision import stage_information

_CELLS = (0, 1)
# Set by simulation, to keep the type I error of a design that follows the leading arm near alpha.
_PER_SQUARED_LEAN = 0.2
_PER_VARIANCE_OF_LEANS = 0.5


@dataclass(frozen=True)
class Effect:
    estimate: Floats
    se: Floats
    freedom: Floats
    """Of Student's t; infinite for a normal interval."""
    has_estimate: Flags
    has_interval: Flags
    bound: float
    """No interval reaches past this size."""

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        margin = -stdtrit(self.freedom, alpha / 2) * self.se
        lower, upper = self.estimate - margin, self.estimate + margin
        return np.maximum(lower, -self.bound), np.minimum(upper, self.bound)

    def p_value(self) -> Floats:
        """Two-sided; it means something only where the standard error is above 0."""
        z = np.abs(self.estimate) / np.where(self.se > 0, self.se, 1)
        return 2 * stdtr(self.freedom, -z)


class FinalAnalysis:
    """Each stratum's effect has the variance var1 * leverage1 + var0 * leverage0."""

    def __init__(self, design: Design, tally: Tally) -> None:
        self._design, self._tally = design, tally
        self._moments = tally.moments(within_stages=design.stage_adjusted and not design.binary)
        self.included, self._effects, self._leverage = (
            self._compare_within_stages() if design.stage_adjusted else self._compare_pooled()
        )

    def overall(self) -> Effect:
        """(batch,). Strata that cannot compare the arms are left out and the shares rescaled."""
        sizes = self._tally.stratum_sizes * self.included
        people = total(sizes)
        shares = ratio(sizes, people)
        parts = self._variances(self._pseudo_outcomes) * self._leverage
        between = heterogeneity(shares, self._effects)
        if self._design.guarded:
            between = np.maximum(between - total(shares * (1 - shares) * total(parts)), 0)
        parts = shares**2 * parts
        variance = total(parts, _CELLS) + ratio(between, people)
        allowance = _PER_SQUARED_LEAN * total(shares * self._leans**2)
        allowance += _PER_VARIANCE_OF_LEANS * heterogeneity(shares, self._leans)
        floor = total(shares**2 * self._floor(self._pseudo_outcomes)) * (1 + allowance)
        return self._effect(
            estimate=total(shares * self._effects),
            variance=np.maximum(variance, floor),
            noise=total(ratio(parts, variance) ** 2 / self._freedom, _CELLS),
            has_estimate=people > 0,
        )

    def by_stratum(self) -> Effect:
        """(stratum, batch). Each is analysed as a trial with that one stratum would be."""
        parts = self._variances(1.0) * self._leverage
        variance = total(parts)
        floor = self._floor(1.0) * (1 + _PER_SQUARED_LEAN * self._leans**2)
        return self._effect(
            estimate=self._effects,
            variance=np.maximum(variance, floor),
            noise=total(ratio(parts, variance) ** 2 / self._freedom),
            has_estimate=self.included,
        )

    def _effect(
        self, estimate: Floats, variance: Floats, noise: Floats, has_estimate: Flags
    ) -> Effect:
        se = np.sqrt(variance)
        if not self._design.guarded:
            return Effect(
                estimate, se, np.full_like(se, np.inf), has_estimate, has_estimate, np.inf
            )
        welch_freedom = 1 / np.maximum(noise, 1e-12)
        has_interval = has_estimate & (se > 0) & (self._arm_freedom > 0).all(axis=_CELLS)
        bound = 1 if self._design.binary else np.inf
        return Effect(estimate, se, welch_freedom, has_estimate, has_interval, bound)

    def _compare_pooled(self) -> tuple[Flags, Floats, Floats]:
        count, mean = self._moments.count, self._moments.mean
        included = np.minimum(*count) > 0
        return included, (mean[1] - mean[0]) * included, included / np.maximum(count, 1)

    def _compare_within_stages(self) -> tuple[Flags, Floats, Floats]:
        """Stages are weighted by their counts and the stratum's variances, never by their means."""
        observed, means = self._tally.observed, self._tally.stage_means
        variances = self._variances(self._pseudo_outcomes)
        spreads = np.where(total(variances) > 0, ratio(variances, total(variances)), 0.5)
        information = stage_information(spreads, observed[:, 0], observed[:, 1])
        weights = ratio(information, total(information))
        effects = total(weights * (means[:, 1] - means[:, 0]))
        return total(information) > 0, effects, total(ratio(weights[:, None] ** 2, observed))

    @cached_property
    def _pseudo_outcomes(self) -> Floats:
        """1/K, so that the strata together get one success and one failure an arm."""
        return 1 / np.maximum(total(np.minimum(self._tally.stratum_sizes, 1)), 1)

    @cached_property
    def _arm_freedom(self) -> Floats:
        return total(self._moments.freedom, 1)[:, None]

    @cached_property
    def _freedom(self) -> Floats:
        own = self._moments.freedom
        return np.where(own > 0, own, np.maximum(self._arm_freedom, 1))

    @cached_property
    def _leans(self) -> Floats:
        """(stratum, batch): the treated share less the control share, where it needs allowing for.

        An arm that is starved after a bad start keeps that start in its pooled mean, so errors
        are larger than the counts suggest. Comparing within stages is free of this.
        """
        if self._design.stage_adjusted:
            return np.zeros_like(self._effects)
        control, treated = total(self._tally.enrolled)
        return ratio(treated - control, treated + control)

    def _variances(self, pseudo_outcomes: Floats | float) -> Floats:
        """(arm, stratum, batch). A lone outcome borrows its arm's variance from all strata."""
        moments = self._moments
        if not self._design.guarded:
            return ratio(moments.squares, moments.count)
        squares = moments.squares
        if self._design.binary:
            squares = moments.count * _padded_variance(moments.count, moments.mean, pseudo_outcomes)
        varied = moments.freedom > 0
        borrowed = ratio(total(squares * varied, 1)[:, None], self._arm_freedom)
        return np.where(varied, squares / self._freedom, borrowed)

    def _floor(self, pseudo_outcomes: Floats | float) -> Floats:
        """(stratum, batch): the variance with both arms at their pooled rate, where it applies.

        `failures` and `ethical` starve the arm that looks worse, which understates its variance.
        """
        favours_leader = self._design.allocation.objective in ("failures", "ethical")
        if not (self._design.guarded and favours_leader):
            return np.zeros_like(self._effects)
        count = total(self._moments.count)
        rate = ratio(total(self._moments.count * self._moments.mean), count)
        return _padded_variance(count, rate, pseudo_outcomes) * total(self._leverage)


def _padded_variance(count: Floats, rate: Floats, pseudo_outcomes: Floats | float) -> Floats:
    """p(1-p), after adding `pseudo_outcomes` successes and as many failures."""
    padded = (count * rate + pseudo_outcomes) / (count + 2 * pseudo_outcomes)
    return padded * (1 - padded)
