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
    """(arm, stratum, batch); CAUTIOUS_VARIANCE in a stratum that is held."""
    thin: Flags
    """(stratum, batch): an arm has too few known outcomes."""
    flat: Flags
    """(stratum, batch): there are enough outcomes, but they do not vary in either arm."""

    @property
    def held(self) -> Flags:
        """The strata that stay at 1/2."""
        return self.thin | self.flat


def estimate_variances(rules: PlanningRules, design: Design, moments: Moments) -> PlanningVariances:
    thin = np.minimum(*moments.count) < rules.outcomes_needed
    variances = rules.variances(design, moments)
    flat = ~thin & (total(variances) == 0)
    return PlanningVariances(np.where(thin | flat, CAUTIOUS_VARIANCE, variances), thin, flat)
