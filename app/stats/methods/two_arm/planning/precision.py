"""How the variance of a stratum's effect depends on the plan, for each estimator.

Variances here are N p(x) times the real ones, and in units of the stratum's two outcome variances
added up, so that no outcome scale can overflow them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total

# Stands in for no outcomes at all: the variance is then vast, but finite.
_NEXT_TO_NOTHING = 1e-30
UNESTIMABLE = 1e20


@dataclass(frozen=True)
class Slopes:
    """A variance with its derivatives. The Hessian is diag(curvature) + the sum of f f'."""

    variance: Floats
    gradient: Floats
    curvature: Floats | float
    factors: Floats
    """The vectors f, as (stage, factor, stratum, batch)."""


@dataclass(frozen=True)
class _Precision:
    spreads: Floats
    """(arm, stratum, batch): the outcome variances, scaled to add up to 1."""
    secured: Floats
    """What the closed stages give; its meaning is the estimator's."""
    yields: Floats
    """(stage left, arm, stratum, batch): the stage's share of N times the chance of arriving."""

    def take(self, trials: Flags) -> Self:
        return replace(self, **{k: v.compress(trials, axis=-1) for k, v in vars(self).items()})


@dataclass(frozen=True)
class PooledPrecision(_Precision):
    """V = var1 / (treated outcomes) + var0 / (control outcomes)."""

    @classmethod
    def build(cls, spreads: Floats, closed: Floats, yields: Floats) -> Self:
        return cls(spreads, np.maximum(total(closed), _NEXT_TO_NOTHING), yields)

    def outcomes(self, plan: Floats) -> Floats:
        """(arm, stratum, batch): the outcomes expected by the end."""
        expected = self.secured.copy()
        expected[0] += total(self.yields[:, 0] * (1 - plan))
        expected[1] += total(self.yields[:, 1] * plan)
        return expected

    def variance(self, plan: Floats) -> Floats:
        return total(self.spreads / self.outcomes(plan))

    def slopes(self, plan: Floats) -> Slopes:
        outcomes = self.outcomes(plan)
        parts = self.spreads / outcomes
        gains = parts / outcomes
        gradient = self.yields[:, 0] * gains[0] - self.yields[:, 1] * gains[1]
        return Slopes(total(parts), gradient, 0.0, self.yields * np.sqrt(2 * gains / outcomes))


@dataclass(frozen=True)
class StageAdjustedPrecision(_Precision):
    """V = 1 / (the sum over stages of 1 / (var1 / treated outcomes + var0 / control outcomes))."""

    @classmethod
    def build(cls, spreads: Floats, closed: Floats, yields: Floats) -> Self:
        information = stage_information(spreads, closed[:, 0], closed[:, 1])
        return cls(spreads, np.maximum(total(information), _NEXT_TO_NOTHING), yields)

    def variance(self, plan: Floats) -> Floats:
        control, treated = self.yields[:, 0] * (1 - plan), self.yields[:, 1] * plan
        return 1 / (self.secured + total(stage_information(self.spreads, control, treated)))

    def slopes(self, plan: Floats) -> Slopes:
        variance = self.variance(plan)
        # A stage's information is both e(1-e) / (u (1-e) + w e).
        both = self.yields[:, 0] * self.yields[:, 1]
        u, w = self.spreads[1] * self.yields[:, 0], self.spreads[0] * self.yields[:, 1]
        blend = u * (1 - plan) + w * plan
        rise = safe_divide(both * (u * (1 - plan) ** 2 - w * plan**2), blend**2)
        bend = safe_divide(2 * both * u * w, blend**2 * blend)
        factors = (rise * variance * np.sqrt(2 * variance))[:, None]
        return Slopes(variance, -rise * variance**2, bend * variance**2, factors)


def stage_information(spreads: Floats, control: Floats, treated: Floats) -> Floats:
    """1 / (var1/treated + var0/control), and 0 for a stage that lacks an arm."""
    return safe_divide(control * treated, spreads[1] * control + spreads[0] * treated)


Precision = PooledPrecision | StageAdjustedPrecision
