"""Everything that a plan is made from, whether estimated at an interim or taken as true."""

from dataclasses import dataclass
from typing import Self

from app.stats.arrays import Flags, Floats, total
from app.stats.core.delays import known_by
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.precision import (
    PooledPrecision,
    Precision,
    StageAdjustedPrecision,
)


@dataclass(frozen=True)
class PlanningInputs:
    shares: Floats
    """(stratum, batch)"""
    means: Floats
    """(arm, stratum, batch)"""
    variances: Floats
    """(arm, stratum, batch), never 0 in both arms."""
    delay_cdf: Floats
    """(delay, arm, stratum, batch)"""
    assigned: Floats
    """(closed stage, arm, stratum, batch): the people put on each arm, over the stratum's share."""
    sizes: Floats
    """(stage,): the people in each enrolling stage, closed or not."""
    held: Flags
    """(stratum, batch): the strata that stay at 1/2."""
    heterogeneity: Floats
    """(batch,): the sum of p(x) (tau(x) - tau)^2."""


@dataclass(frozen=True)
class PlanningWindow:
    """The part of the trial that a plan looks at."""

    precision: Precision
    weights: Floats
    """(stratum, batch): turn the strata's scaled variances into their parts of V."""
    stage_shares: Floats
    """(stage left,): each one's share of the people in the window."""

    @classmethod
    def over(cls, design: Design, inputs: PlanningInputs, stages: int, end: int) -> Self:
        """The first `stages` enrolling stages, with the outcomes known when stage `end` closes."""
        closed = len(inputs.assigned)
        people = max(float(inputs.sizes[:stages].sum()), 1)
        stage_shares = inputs.sizes[closed:stages] / people
        known = known_by(inputs.delay_cdf, stages, end)
        level = total(inputs.variances)
        estimator = StageAdjustedPrecision if design.stage_adjusted else PooledPrecision
        precision = estimator.build(
            spreads=inputs.variances / level,
            closed=inputs.assigned * known[:closed] / people,
            yields=stage_shares[:, None, None, None] * known[closed:],
        )
        return cls(precision, inputs.shares * level, stage_shares)

    def variance(self, plan: Floats) -> Floats:
        """V, for each trial."""
        return total(self.weights * self.precision.variance(plan))
