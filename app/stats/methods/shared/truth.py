"""A scenario's true values, which an oracle plans from in place of estimates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.stats.arrays import Floats, total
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
    risks: Floats | None
    """The chances of a 1, in the shape of `means`, if the design has risks."""

    @classmethod
    def of(cls, population: Population) -> Self:
        means = population.average_means(population.mean_stage)
        delay_cdf = population.information_by_delay(means)
        variances = population.variances(means)
        risks = population.risks(population.mean_stage) if population.design.has_risks else None
        if population.design.is_scored:
            # A scored analysis plans on one effect for all strata.
            effects = np.append(0, population.effects)
            means = np.broadcast_to(effects[:, None, None], means.shape)
        return cls(
            shares=population.shares,
            means=means,
            variances=variances,
            delay_cdf=delay_cdf,
            risks=risks,
        )

    def failure_rate(self, design: Design, plan: Floats) -> float | None:
        """Give the share of people expected to have the bad outcome, if there are risks."""
        if self.risks is None:
            return None
        sizes = np.array(design.stages, dtype=np.float64)[:, None, None, None]
        share_of_people = total(sizes * plan) * self.shares / design.size
        return float((share_of_people * (1 - success_rates(design, self.risks))).sum())
