"""The outcome variances that a plan is made from, and whether they can be relied on."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Flags, Floats, total
from app.stats.core.tally import Moments
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.rules import PlanningRules

# The most that a binary outcome's variance can be.
CAUTIOUS_VARIANCE = 0.25


@dataclass(frozen=True)
class PlanningVariances:
    variances: Floats
    """They are (arm, stratum, batch), and CAUTIOUS_VARIANCE in a stratum that is held."""
    thin: Flags
    """The strata in which an arm has too few known outcomes, as (stratum, batch)."""
    flat: Flags
    """The strata with enough outcomes, which vary in neither arm, as (stratum, batch)."""

    @property
    def held(self) -> Flags:
        """Say which strata stay at 1/2."""
        return self.thin | self.flat


def estimate_variances(rules: PlanningRules, design: Design, moments: Moments) -> PlanningVariances:
    thin = np.minimum(moments.count[0], moments.count[1]) < rules.outcomes_needed
    variances = rules.variances(design, moments)
    flat = ~thin & (total(variances) == 0)
    return PlanningVariances(np.where(thin | flat, CAUTIOUS_VARIANCE, variances), thin, flat)
