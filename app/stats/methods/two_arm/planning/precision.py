"""How the variance of a stratum's effect depends on the plan, for each estimator.

Variances here are the real ones times N and the stratum's share of the people. They are in units of
the stratum's two outcome variances added up, so that no outcome scale can overflow them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total

# Stands in for no outcomes at all: the variance is then vast, but finite.
_NEXT_TO_NOTHING = 1e-30
# A variance as large as this can only have come from that stand-in.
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
    """The outcome variances, scaled to add up to 1, as (arm, stratum, batch)."""
    secured: Floats
    """What the closed stages give: outcomes by arm if pooled, and information if stage-adjusted."""
    yields: Floats
    """A stage's share of N times the chance of arriving, as (stage left, arm, stratum, batch)."""

    def take(self, trials: Flags) -> Self:
        """Keep only these trials of the batch."""
        return replace(
            self,
            spreads=self.spreads.compress(trials, axis=-1),
            secured=self.secured.compress(trials, axis=-1),
            yields=self.yields.compress(trials, axis=-1),
        )


@dataclass(frozen=True)
class PooledPrecision(_Precision):
    """V = var1 / (treated outcomes) + var0 / (control outcomes)."""

    @classmethod
    def build(cls, spreads: Floats, closed_outcomes: Floats, yields: Floats) -> Self:
        return cls(spreads, np.maximum(total(closed_outcomes), _NEXT_TO_NOTHING), yields)

    def outcomes(self, plan: Floats) -> Floats:
        """Give the outcomes expected by the end, as (arm, stratum, batch)."""
        expected = self.secured.copy()
        expected[0] += total(self.yields[:, 0] * (1 - plan))
        expected[1] += total(self.yields[:, 1] * plan)
        return expected

    def variance(self, plan: Floats) -> Floats:
        return total(self.spreads / self.outcomes(plan))

    def slopes(self, plan: Floats) -> Slopes:
        outcomes = self.outcomes(plan)
        arm_variances = self.spreads / outcomes
        fall_per_outcome = arm_variances / outcomes
        gradient = self.yields[:, 0] * fall_per_outcome[0] - self.yields[:, 1] * fall_per_outcome[1]
        return Slopes(
            variance=total(arm_variances),
            gradient=gradient,
            curvature=0.0,
            factors=self.yields * np.sqrt(2 * fall_per_outcome / outcomes),
        )


@dataclass(frozen=True)
class StageAdjustedPrecision(_Precision):
    """V = 1 / (the sum over stages of 1 / (var1 / treated outcomes + var0 / control outcomes))."""

    @classmethod
    def build(cls, spreads: Floats, closed_outcomes: Floats, yields: Floats) -> Self:
        information = stage_information(spreads, closed_outcomes[:, 0], closed_outcomes[:, 1])
        return cls(spreads, np.maximum(total(information), _NEXT_TO_NOTHING), yields)

    def variance(self, plan: Floats) -> Floats:
        control = self.yields[:, 0] * (1 - plan)
        treated = self.yields[:, 1] * plan
        return 1 / (self.secured + total(stage_information(self.spreads, control, treated)))

    def slopes(self, plan: Floats) -> Slopes:
        variance = self.variance(plan)
        # A stage's information is product * e (1-e) / (u (1-e) + w e).
        product = self.yields[:, 0] * self.yields[:, 1]
        u = self.spreads[1] * self.yields[:, 0]
        w = self.spreads[0] * self.yields[:, 1]
        denominator = u * (1 - plan) + w * plan
        # These are its first derivative in e, and its second with the sign changed.
        rise = safe_divide(product * (u * (1 - plan) ** 2 - w * plan**2), denominator**2)
        bend = safe_divide(2 * product * u * w, denominator**2 * denominator)
        return Slopes(
            variance=variance,
            gradient=-rise * variance**2,
            curvature=bend * variance**2,
            factors=(rise * variance * np.sqrt(2 * variance))[:, None],
        )


def stage_information(spreads: Floats, control: Floats, treated: Floats) -> Floats:
    """Give 1 / (var1/treated + var0/control), and 0 for a stage that lacks an arm."""
    return safe_divide(control * treated, spreads[1] * control + spreads[0] * treated)


Precision = PooledPrecision | StageAdjustedPrecision
