"""The effect within each stratum, and overall. A method says how its uncertainty is judged."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.effect import Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.shared.effect_measures import included_shares
from app.stats.methods.two_arm.planning.precision import stage_information

_CELLS = (0, 1)


class StratifiedAnalysis(ABC):
    """Each stratum's effect has the variance var1 * leverage1 + var0 * leverage0."""

    def __init__(self, design: Design, tally: Tally) -> None:
        self._design, self._tally = design, tally
        self._moments = tally.moments(
            within_stages=design.stage_adjusted and not design.outcome.kind.mean_is_risk
        )
        self.included, self._effects, self._leverage = (
            self._compare_within_stages() if design.stage_adjusted else self._compare_pooled()
        )

    def overall(self, arm: int = 1) -> Effect:
        """(batch,). Strata that cannot compare the arms are left out and the shares rescaled."""
        sizes = self._tally.stratum_sizes * self.included
        people = total(sizes)
        shares = safe_divide(sizes, people)
        parts = self._variances(alone=False) * self._leverage
        between = self.between_strata(shares, self._effects, total(parts))
        parts = shares**2 * parts
        variance = total(parts, _CELLS) + safe_divide(between, people)
        return self._effect(
            estimate=total(shares * self._effects),
            variance=np.maximum(variance, self._overall_floor(shares)),
            noise=total(safe_divide(parts, variance) ** 2 / self._freedom, _CELLS),
            has_estimate=people > 0,
        )

    def by_stratum(self, arm: int = 1) -> Effect:
        """(stratum, batch). Each is analysed as a trial with that one stratum would be."""
        parts = self._variances(alone=True) * self._leverage
        variance = total(parts)
        return self._effect(
            estimate=self._effects,
            variance=np.maximum(variance, self._stratum_floor()),
            noise=total(safe_divide(parts, variance) ** 2 / self._freedom),
            has_estimate=self.included,
        )

    def correlations(self) -> Floats:
        return np.ones((1, 1, self.included.shape[-1]))

    def standardised_means(self) -> Floats:
        """Each stratum's outcomes are moved by its effect, so the two differ by the estimate."""
        tally, observed = self._tally, total(self._tally.observed)
        control = safe_divide(
            total(tally.sums, _CELLS) - observed[1] * self._effects, total(observed)
        )
        shares = included_shares(tally, self.included)
        return total(shares * np.stack([control, control + self._effects]), 1)

    def share_seen(self, arm: int = 1) -> Floats:
        """Both variances use the same outcome variances, so their noise all but cancels."""
        moments, included = self._moments, self.included
        enrolled, sizes = total(self._tally.enrolled), self._tally.stratum_sizes
        pooled = safe_divide(total(moments.squares, _CELLS), total(moments.freedom, _CELLS))
        relative = (safe_divide(moments.squares, pooled) * (pooled > 0) + 1) / (moments.freedom + 1)
        weights = included * sizes**2 * relative
        in_full = total(weights / np.maximum(enrolled, 1), _CELLS)
        now = total(weights / np.maximum(moments.count, 1), _CELLS)
        size = np.maximum(total(sizes), self._design.size)
        return safe_divide(in_full, now) * total(sizes * included) / size

    def compared(self) -> Floats:
        observed = self._tally.observed
        if self._design.stage_adjusted:
            observed = observed * observed.all(axis=1, keepdims=True)
        return observed * self.included

    @abstractmethod
    def between_strata(self, shares: Floats, effects: Floats, variances: Floats) -> Floats:
        """(batch,): the variance of the strata's effects, given their estimates' variances."""

    @abstractmethod
    def _variances(self, *, alone: bool) -> Floats:
        """(arm, stratum, batch), of the outcomes. `alone` is for a stratum's own effect."""

    @abstractmethod
    def _effect(
        self, estimate: Floats, variance: Floats, noise: Floats, has_estimate: Flags
    ) -> Effect:
        """`noise` is 1 over Satterthwaite's degrees of freedom."""

    def _overall_floor(self, shares: Floats) -> Floats | float:
        """The least that the effect's variance may be taken to be."""
        return 0.0

    def _stratum_floor(self) -> Floats | float:
        return 0.0

    def _compare_pooled(self) -> tuple[Flags, Floats, Floats]:
        count, mean = self._moments.count, self._moments.mean
        included = np.minimum(*count) > 0
        return included, (mean[1] - mean[0]) * included, included / np.maximum(count, 1)

    def _compare_within_stages(self) -> tuple[Flags, Floats, Floats]:
        """Stages are weighted by their counts and the stratum's variances, never by their means."""
        observed, means = self._tally.observed, self._tally.stage_means
        variances = self._variances(alone=False)
        spreads = np.where(total(variances) > 0, safe_divide(variances, total(variances)), 0.5)
        information = stage_information(spreads, observed[:, 0], observed[:, 1])
        weights = safe_divide(information, total(information))
        effects = total(weights * (means[:, 1] - means[:, 0]))
        return total(information) > 0, effects, total(safe_divide(weights[:, None] ** 2, observed))

    @cached_property
    def _arm_freedom(self) -> Floats:
        return total(self._moments.freedom, 1)[:, None]

    @cached_property
    def _freedom(self) -> Floats:
        own = self._moments.freedom
        return np.where(own > 0, own, np.maximum(self._arm_freedom, 1))
