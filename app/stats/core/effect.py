"""An effect with its uncertainty, whichever method estimated it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import stdtr, stdtrit

from app.stats.core.arrays import Flags, Floats, ratio, total
from app.stats.core.schemas import EffectEstimate
from app.stats.core.tally import Tally
from app.stats.design.design import Design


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


class Analysis(Protocol):
    """A method's analysis of the outcomes in a tally."""

    included: Flags
    """(stratum, batch): the strata that count toward the overall effect."""

    def overall(self) -> Effect:
        """(batch,)"""

    def by_stratum(self) -> Effect:
        """(stratum, batch)"""

    def compared(self) -> Floats:
        """(stage, arm, stratum, batch): how many outcomes the effect rests on."""


Analyse = Callable[[Design, Tally], Analysis]


def effect_estimates(design: Design, effect: Effect) -> list[EffectEstimate]:
    lower, upper = effect.interval(design.analysis.alpha)
    columns = {
        "estimate": (effect.estimate, effect.has_estimate),
        "se": (effect.se, effect.has_interval),
        "lower": (lower, effect.has_interval),
        "upper": (upper, effect.has_interval),
        "p_value": (effect.p_value(), effect.has_interval & (effect.se > 0)),
    }
    return [
        EffectEstimate(
            arm=design.arms[1],
            versus=design.arms[0],
            **{name: value[at] if known[at] else None for name, (value, known) in columns.items()},
        )
        for at in np.ndindex(effect.estimate.shape)
    ]


def heterogeneity(shares: Floats, effects: Floats) -> Floats:
    """The variance of the strata's effects, with the shares rescaled to add up to 1."""
    shares = ratio(shares, total(shares))
    return total(shares * (effects - total(shares * effects)) ** 2)


def success_rates(design: Design, means: Floats) -> Floats:
    """A binary outcome's means as chances of the better outcome."""
    return means if design.outcome.better == "higher" else 1 - means
