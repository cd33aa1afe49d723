"""Everything that a plan is made from, whether estimated at an interim or taken as true."""

from dataclasses import dataclass
from typing import Self

from app.stats.arrays import Flags, Floats, total
from app.stats.core.delays import chance_known_by
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.precision import (
    PooledPrecision,
    Precision,
    StageAdjustedPrecision,
)


@dataclass(frozen=True)
class PlanningInputs:
    shares: Floats
    """Each stratum's share of the people, as (stratum, batch)."""
    means: Floats
    """They are (arm, stratum, batch)."""
    variances: Floats
    """They are (arm, stratum, batch), and never 0 in both arms."""
    delay_cdf: Floats
    """It is (delay, arm, stratum, batch)."""
    assigned: Floats
    """The people on each arm, over the stratum's share, as (closed stage, arm, stratum, batch)."""
    sizes: Floats
    """The people in each enrolling stage, closed or not."""
    held: Flags
    """The strata that stay at 1/2, as (stratum, batch)."""
    heterogeneity: Floats
    """The variance of the strata's effects, weighted by their shares, as (batch,)."""


@dataclass(frozen=True)
class PlanningWindow:
    """The part of the trial that a plan looks at."""

    precision: Precision
    weights: Floats
    """They turn the strata's scaled variances into their parts of V, and are (stratum, batch)."""
    stage_shares: Floats
    """Each remaining stage's share of the people in the window."""

    @classmethod
    def over(cls, design: Design, inputs: PlanningInputs, stages: int, end: int) -> Self:
        """Look at the first `stages` stages, with the outcomes known when stage `end` closes."""
        closed = len(inputs.assigned)
        people = max(float(inputs.sizes[:stages].sum()), 1)
        stage_shares = inputs.sizes[closed:stages] / people
        arrival_chances = chance_known_by(inputs.delay_cdf, stages, end)
        variance_sum = total(inputs.variances)
        estimator = StageAdjustedPrecision if design.stage_adjusted else PooledPrecision
        precision = estimator.build(
            spreads=inputs.variances / variance_sum,
            closed_outcomes=inputs.assigned * arrival_chances[:closed] / people,
            yields=stage_shares[:, None, None, None] * arrival_chances[closed:],
        )
        return cls(precision, inputs.shares * variance_sum, stage_shares)

    def variance(self, plan: Floats) -> Floats:
        """Give each trial's V under this plan."""
        return total(self.weights * self.precision.variance(plan))
