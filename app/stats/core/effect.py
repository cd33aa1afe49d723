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

_ARRAYS = ("estimate", "se", "freedom", "has_estimate", "has_interval")


@dataclass(frozen=True)
class Effect:
    """Its numbers are as analysed: for a ratio, they are of the logarithm."""

    measure: Measure
    estimate: Floats
    se: Floats
    freedom: Floats
    """Of Student's t; infinite for a normal interval."""
    has_estimate: Flags
    has_interval: Flags
    bound: float
    """No interval reaches past this size."""

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        return self.within(np.asarray(-stdtrit(self.freedom, alpha / 2), np.float64))

    def within(self, standard_errors: Floats) -> tuple[Floats, Floats]:
        margin = standard_errors * self.se
        lower, upper = self.estimate - margin, self.estimate + margin
        return np.maximum(lower, -self.bound), np.minimum(upper, self.bound)

    @classmethod
    def joined(cls, effects: Sequence["Effect"]) -> "Effect":
        """Side by side, as one longer batch."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(effect, name) for effect in effects]) for name in _ARRAYS
        }
        return replace(effects[0], **arrays)

    def part(self, trials: slice) -> "Effect":
        return replace(self, **{name: getattr(self, name)[trials] for name in _ARRAYS})

    @property
    def testable(self) -> Flags:
        return self.has_interval & (self.se > 0)

    def z(self, against: float = 0.0) -> Floats:
        """The normal deviate with the test's p-value; 0 where there is no test."""
        testable = self.testable
        t = testable * (self.estimate - against) / np.where(testable, self.se, 1)
        return z_from_t(t, self.freedom)

    def p_value(self) -> Floats:
        """Two-sided; it means something only where the standard error is above 0."""
        z = np.abs(self.estimate) / np.where(self.se > 0, self.se, 1)
        return 2 * stdtr(self.freedom, -z)


class Analysis(Protocol):
    """A method's analysis of the outcomes in a tally."""

    included: Flags
    """(stratum, batch): the strata that count toward the overall effect."""

    def overall(self, arm: int = 1) -> Effect:
        """(batch,): the arm's mean less the control's."""

    def by_stratum(self, arm: int = 1) -> Effect:
        """(stratum, batch)"""

    def correlations(self) -> Floats:
        """(comparison, comparison, batch), of the overall estimates."""

    def standardised_means(self) -> Floats:
        """(arm, batch): the means if everyone had had that arm, from the tally's origin."""

    def share_seen(self, arm: int = 1) -> Floats:
        """(batch,): the variance with all N outcomes, allocated as so far, over that now."""

    def compared(self) -> Floats:
        """(stage, arm, stratum, batch): how many outcomes the effect rests on."""


Analyse = Callable[[Design, Tally], Analysis]


def every_effect(design: Design, analysis: Analysis) -> Effect:
    """(comparison times batch,): each treatment's batch in turn."""
    return Effect.joined([analysis.overall(arm) for arm in design.treatments])


def effect_estimates(design: Design, effect: Effect, arm: int = 1) -> list[EffectEstimate]:
    lower, upper = effect.interval(design.analysis.alpha)
    as_reported = effect.measure.as_reported
    columns = {
        "estimate": (as_reported(effect.estimate), effect.has_estimate),
        "se": (effect.se, effect.has_interval),
        "lower": (as_reported(lower), effect.has_interval),
        "upper": (as_reported(upper), effect.has_interval),
        "p_value": (effect.p_value(), effect.testable),
    }
    return [
        EffectEstimate(
            arm=design.arms[arm],
            versus=design.arms[0],
            **{name: value[at] if known[at] else None for name, (value, known) in columns.items()},
        )
        for at in np.ndindex(effect.estimate.shape)
    ]


def heterogeneity(shares: Floats, effects: Floats) -> Floats:
    """The variance of the strata's effects, with the shares rescaled to add up to 1."""
    shares = safe_divide(shares, total(shares))
    return total(shares * (effects - total(shares * effects)) ** 2)


def success_rates(design: Design, means: Floats) -> Floats:
    """A binary outcome's means as chances of the better outcome."""
    return means if design.outcome.better == "higher" else 1 - means
