"""A scenario's true values, which an oracle plans from in place of estimates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.stats.arrays import Floats, running_total, total
from app.stats.core.effect import success_rates
from app.stats.core.population import Population
from app.stats.design.design import Design


@dataclass(frozen=True)
class TrueParameters:
    """Its arrays are a batch of one, in the design's order of arms and strata."""

    shares: Floats
    """Each stratum's share of the people, as (stratum, 1)."""
    means: Floats
    """They are (arm, stratum, 1), averaged over the stages where they drift."""
    variances: Floats
    delay_cdf: Floats
    """It is (delay, arm, stratum, 1)."""

    @classmethod
    def of(cls, population: Population) -> Self:
        means = population.average_means(population.mean_stage)
        delay_cdf = np.minimum(running_total(population.delay_chances(means)), 1)
        return cls(population.shares, means, population.variances(means), delay_cdf)

    def failure_rate(self, design: Design, plan: Floats) -> float | None:
        """Give the share of people expected to have the bad outcome, if the outcome is binary."""
        if not design.outcome.kind.mean_is_risk:
            return None
        sizes = np.array(design.stages, dtype=np.float64)[:, None, None, None]
        share_of_people = total(sizes * plan) * self.shares / design.size
        return float((share_of_people * (1 - success_rates(design, self.means))).sum())
