"""A scenario as an oracle plans from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.stats.arrays import Floats, running_total, total
from app.stats.core.effect import success_rates
from app.stats.core.population import Population
from app.stats.design.design import Design


@dataclass(frozen=True)
class TrueParameters:
    """In the design's order of arms and strata, as a batch of one."""

    shares: Floats
    """(stratum, 1)"""
    means: Floats
    """(arm, stratum, 1), averaged over the stages where they drift."""
    variances: Floats
    delay_cdf: Floats
    """(delay, arm, stratum, 1)"""

    @classmethod
    def of(cls, population: Population) -> Self:
        means = population.average_means(population.mean_stage)
        delay_cdf = np.minimum(running_total(population.delay_chances(means)), 1)
        return cls(population.shares, means, population.variances(means), delay_cdf)

    def failure_rate(self, design: Design, plan: Floats) -> float | None:
        if not design.outcome.kind.mean_is_risk:
            return None
        sizes = np.array(design.stages, dtype=np.float64)[:, None, None, None]
        on_arm = total(sizes * plan) * self.shares / design.size
        return float((on_arm * (1 - success_rates(design, self.means))).sum())
