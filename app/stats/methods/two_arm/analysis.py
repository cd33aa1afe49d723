"""The two-arm analysis: the effect within each stratum, and their mean.

Each method's subclass says how the uncertainty is judged.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.effect import Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.shared.effect_measures import included_shares
from app.stats.methods.two_arm.planning.precision import stage_information

# A cell is one arm of one stratum, and these are its two axes.
_CELLS = (0, 1)


class _Comparison(NamedTuple):
    """The two arms compared in each stratum."""

    included: Flags
    """Whether they can be compared, as (stratum, batch)."""
    effects: Floats
    """They are (stratum, batch)."""
    leverage: Floats
    """What each arm's outcome variance counts for in the effect's, as (arm, stratum, batch)."""


class StratifiedAnalysis(ABC):
    """Each stratum's effect has the variance var1 * leverage1 + var0 * leverage0."""

    def __init__(self, design: Design, tally: Tally) -> None:
        self._design = design
        self._tally = tally
        self._moments = tally.moments(
            within_stages=design.stage_adjusted and not design.outcome.kind.mean_is_risk
        )
        if design.stage_adjusted:
            comparison = self._compare_within_stages()
        else:
            comparison = self._compare_pooled()
        self.included = comparison.included
        self._effects = comparison.effects
        self._leverage = comparison.leverage

    def overall(self, arm: int = 1) -> Effect:
        """Give the mean of the strata's effects, as (batch,).

        Strata that cannot compare the arms are left out, and the others' shares are rescaled.
        """
        sizes = self._tally.stratum_sizes * self.included
        people = total(sizes)
        shares = safe_divide(sizes, people)
        cell_variances = self._outcome_variances(stratum_alone=False) * self._leverage
        between_strata = self.between_strata(shares, self._effects, total(cell_variances))
        variance_parts = shares**2 * cell_variances
        variance = total(variance_parts, _CELLS) + safe_divide(between_strata, people)
        inverse_freedom = total(safe_divide(variance_parts, variance) ** 2 / self._freedom, _CELLS)
        return self._effect(
            estimate=total(shares * self._effects),
            variance=np.maximum(variance, self._overall_floor(shares)),
            inverse_freedom=inverse_freedom,
            has_estimate=people > 0,
        )

    def by_stratum(self, arm: int = 1) -> Effect:
        """Analyse each stratum as a trial with that one stratum would be, as (stratum, batch)."""
        variance_parts = self._outcome_variances(stratum_alone=True) * self._leverage
        variance = total(variance_parts)
        return self._effect(
            estimate=self._effects,
            variance=np.maximum(variance, self._stratum_floor()),
            inverse_freedom=total(safe_divide(variance_parts, variance) ** 2 / self._freedom),
            has_estimate=self.included,
        )

    def correlations(self) -> Floats:
        return np.ones((1, 1, self.included.shape[-1]))

    def standardised_means(self) -> Floats:
        """Move each stratum's outcomes by its effect, so that the means differ by the estimate."""
        tally = self._tally
        observed = total(tally.observed)
        sum_as_if_controls = total(tally.sums, _CELLS) - observed[1] * self._effects
        control = safe_divide(sum_as_if_controls, total(observed))
        shares = included_shares(tally, self.included)
        return total(shares * np.stack([control, control + self._effects]), 1)

    def information_fraction(self, arm: int = 1) -> Floats:
        """Give the information fraction: the variance with all outcomes, over the variance now.

        Both use the same outcome variances, so the noise in those all but cancels.
        """
        moments = self._moments
        sizes = self._tally.stratum_sizes
        pooled = safe_divide(total(moments.squares, _CELLS), total(moments.freedom, _CELLS))
        relative_squares = safe_divide(moments.squares, pooled) * (pooled > 0)
        relative_variances = (relative_squares + 1) / (moments.freedom + 1)
        weights = self.included * sizes**2 * relative_variances
        variance_in_full = total(weights / np.maximum(total(self._tally.enrolled), 1), _CELLS)
        variance_now = total(weights / np.maximum(moments.count, 1), _CELLS)
        people_included = total(sizes * self.included)
        final_size = np.maximum(total(sizes), self._design.size)
        return safe_divide(variance_in_full, variance_now) * people_included / final_size

    def exact_z(self, arm: int = 1) -> Floats:
        """A difference has an estimate however one-sided the data are."""
        return np.zeros_like(self.overall(arm).estimate)

    def compared(self) -> Floats:
        observed = self._tally.observed
        if self._design.stage_adjusted:
            # A stage that lacks an arm compares nothing.
            observed = observed * observed.all(axis=1, keepdims=True)
        return observed * self.included

    @abstractmethod
    def between_strata(self, shares: Floats, effects: Floats, variances: Floats) -> Floats:
        """Give the variance of the strata's effects, as (batch,).

        `variances` are those of their estimates.
        """

    @abstractmethod
    def _outcome_variances(self, *, stratum_alone: bool) -> Floats:
        """Give them as (arm, stratum, batch). `stratum_alone` is for a stratum's own effect."""

    @abstractmethod
    def _effect(
        self, *, estimate: Floats, variance: Floats, inverse_freedom: Floats, has_estimate: Flags
    ) -> Effect:
        """Add the interval. `inverse_freedom` is 1 over Satterthwaite's degrees of freedom."""

    def _overall_floor(self, shares: Floats) -> Floats | float:
        """Give the least that the overall effect's variance may be taken to be."""
        return 0.0

    def _stratum_floor(self) -> Floats | float:
        """Give the least that the variance of a stratum's effect may be taken to be."""
        return 0.0

    def _compare_pooled(self) -> _Comparison:
        """Take the difference of the arms' means over all stages."""
        count = self._moments.count
        mean = self._moments.mean
        included = np.minimum(count[0], count[1]) > 0
        return _Comparison(
            included=included,
            effects=(mean[1] - mean[0]) * included,
            leverage=included / np.maximum(count, 1),
        )

    def _compare_within_stages(self) -> _Comparison:
        """Take a weighted mean of the stages' differences.

        Stages are weighted by their counts and the stratum's variances, never by their means.
        """
        observed = self._tally.observed
        means = self._tally.stage_means
        variances = self._outcome_variances(stratum_alone=False)
        spreads = np.where(total(variances) > 0, safe_divide(variances, total(variances)), 0.5)
        information = stage_information(spreads, observed[:, 0], observed[:, 1])
        weights = safe_divide(information, total(information))
        return _Comparison(
            included=total(information) > 0,
            effects=total(weights * (means[:, 1] - means[:, 0])),
            leverage=total(safe_divide(weights[:, None] ** 2, observed)),
        )

    @cached_property
    def _arm_freedom(self) -> Floats:
        """Give each arm's degrees of freedom over all strata, as (arm, 1, batch)."""
        return total(self._moments.freedom, 1)[:, None]

    @cached_property
    def _freedom(self) -> Floats:
        """Give each cell's degrees of freedom, or its arm's if it has none."""
        cell_freedom = self._moments.freedom
        return np.where(cell_freedom > 0, cell_freedom, np.maximum(self._arm_freedom, 1))
