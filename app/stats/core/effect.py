"""An effect with its uncertainty, whichever method estimated it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.special import stdtr, stdtrit

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.schemas import EffectEstimate
from app.stats.core.student import z_from_t
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.measures.interface import Measure

_ARRAY_FIELDS = ("estimate", "se", "freedom", "has_estimate", "has_interval")


@dataclass(frozen=True)
class Effect:
    """Its numbers are as analysed: for a ratio, they are of the logarithm."""

    measure: Measure
    estimate: Floats
    se: Floats
    freedom: Floats
    """The degrees of freedom of Student's t. They are infinite for a normal interval."""
    has_estimate: Flags
    has_interval: Flags
    bound: float
    """No interval reaches past this size."""

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        """Give the lower and upper limits of the two-sided confidence interval."""
        critical_t = np.asarray(-stdtrit(self.freedom, alpha / 2), np.float64)
        return self.within(critical_t)

    def within(self, standard_errors: Floats) -> tuple[Floats, Floats]:
        """Give the limits that lie so many standard errors either side of the estimate."""
        half_width = standard_errors * self.se
        lower = np.maximum(self.estimate - half_width, -self.bound)
        upper = np.minimum(self.estimate + half_width, self.bound)
        return lower, upper

    @classmethod
    def joined(cls, effects: Sequence["Effect"]) -> "Effect":
        """Put several effects side by side, as one longer batch."""
        arrays: dict[str, Any] = {}
        for name in _ARRAY_FIELDS:
            arrays[name] = np.concatenate([getattr(effect, name) for effect in effects])
        return replace(effects[0], **arrays)

    def part(self, trials: slice | None) -> "Effect":
        """Give the effect in these trials of the batch. `np.newaxis` puts an axis in front."""
        arrays = {name: getattr(self, name)[trials] for name in _ARRAY_FIELDS}
        return replace(self, **arrays)

    @property
    def testable(self) -> Flags:
        return self.has_interval & (self.se > 0)

    def z(self, against: float = 0.0) -> Floats:
        """Give the normal deviate that has the t test's p-value, or 0 where there is no test."""
        testable = self.testable
        t = testable * (self.estimate - against) / np.where(testable, self.se, 1)
        return z_from_t(t, self.freedom)

    def p_value(self) -> Floats:
        """Give the two-sided p-value, which means something only where `se` is above 0."""
        t = np.abs(self.estimate) / np.where(self.se > 0, self.se, 1)
        return 2 * stdtr(self.freedom, -t)


class Analysis(Protocol):
    """A method's analysis of the outcomes in a tally."""

    included: Flags
    """The strata that count toward the overall effect, as (stratum, batch)."""

    def overall(self, arm: int = 1) -> Effect:
        """Give the arm's effect against the control, as (batch,)."""

    def by_stratum(self, arm: int = 1) -> Effect:
        """Give the arm's effect in each stratum, as (stratum, batch)."""

    def correlations(self) -> Floats:
        """Give the correlations of the overall estimates, as (comparison, comparison, batch)."""

    def standardised_means(self) -> Floats:
        """Give the (arm, batch) means if everyone had had that arm, less the tally's origin."""

    def information_fraction(self, arm: int = 1) -> Floats:
        """Give the information fraction, as (batch,).

        It is the variance with all N outcomes, allocated as so far, over the variance now.
        """

    def compared(self) -> Floats:
        """Count the outcomes that the effect rests on, as (stage, arm, stratum, batch)."""

    def exact_z(self, arm: int = 1) -> Floats:
        """Give the (batch,) z of an exact test where the data are too one-sided for an estimate.

        It is 0 everywhere else.
        """


Analyse = Callable[[Design, Tally], Analysis]


def every_effect(design: Design, analysis: Analysis) -> Effect:
    """Give every treatment's overall effect as one long batch, each treatment's trials in turn."""
    return Effect.joined([analysis.overall(arm) for arm in design.treatments])


def effect_estimates(design: Design, effect: Effect, arm: int = 1) -> list[EffectEstimate]:
    """Give each element of the effect as it is reported, with None for what the data lack."""
    as_reported = effect.measure.as_reported
    lower, upper = effect.interval(design.analysis.alpha)
    estimate = as_reported(effect.estimate)
    lower = as_reported(lower)
    upper = as_reported(upper)
    p_value = effect.p_value()
    testable = effect.testable
    estimates = []
    for index in np.ndindex(effect.estimate.shape):
        has_interval = effect.has_interval[index]
        estimates.append(
            EffectEstimate(
                arm=design.arms[arm],
                versus=design.arms[0],
                measure=effect.measure.name,
                estimate=estimate[index] if effect.has_estimate[index] else None,
                se=effect.se[index] if has_interval else None,
                lower=lower[index] if has_interval else None,
                upper=upper[index] if has_interval else None,
                p_value=p_value[index] if testable[index] else None,
            )
        )
    return estimates


def heterogeneity(shares: Floats, effects: Floats) -> Floats:
    """Give the variance of the strata's effects, with the shares rescaled to add up to 1."""
    shares = safe_divide(shares, total(shares))
    mean_effect = total(shares * effects)
    return total(shares * (effects - mean_effect) ** 2)


def success_rates(design: Design, means: Floats) -> Floats:
    """Turn chances of a 1 into chances of the better outcome."""
    return means if design.benefit_sign > 0 else 1 - means
