"""The best that a design could do if the truth were known, and the efficiency bound."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.stats.core.arrays import Floats, by_arm, running_total, total
from app.stats.core.effect import heterogeneity, success_rates
from app.stats.core.population import Population
from app.stats.design.design import Design
from app.stats.methods.interface import Oracle
from app.stats.methods.two_arm.planning.inputs import PlanningInputs, PlanningWindow
from app.stats.methods.two_arm.planning.objectives import make_plan
from app.stats.methods.two_arm.planning.precision import UNESTIMABLE
from app.stats.methods.two_arm.planning.rules import PlanningRules

# An outcome that is certain still needs a ratio between its arms' variances.
_LEAST_BINARY_VARIANCE = 1e-16
_LEAST_VARIANCE = 1e-200


@dataclass(frozen=True)
class TrueParameters:
    """A scenario in the design's order of arms and strata, as a batch of one."""

    shares: Floats
    """(stratum, 1)"""
    means: Floats
    """(arm, stratum, 1), averaged over the stages where they drift."""
    variances: Floats
    delay_cdf: Floats
    """(delay, arm, stratum, 1)"""

    @classmethod
    def of(cls, design: Design, population: Population) -> Self:
        mean_stage = np.average(range(len(design.stages)), weights=design.stages)
        means = population.means_after(float(mean_stage))
        if design.binary:
            variances = np.maximum(means * (1 - means), _LEAST_BINARY_VARIANCE)
        else:
            variances = np.maximum(population.sds**2, _LEAST_VARIANCE)
        delay_cdf = np.minimum(running_total(population.delay_chances(means)), 1)
        return cls(population.shares, means, variances, delay_cdf)


def best_possible(
    rules: PlanningRules, design: Design, truth: TrueParameters, *, first_stage_equal: bool
) -> Oracle:
    """The exact optimum: with nothing to estimate, it needs no guards and looks all the way."""
    sizes = np.array(design.stages, dtype=np.float64)
    fixed = np.full((int(first_stage_equal), *truth.shares.shape), 0.5)
    inputs = PlanningInputs(
        shares=truth.shares,
        means=truth.means,
        variances=truth.variances,
        delay_cdf=truth.delay_cdf,
        assigned=sizes[0] * by_arm(fixed),
        sizes=sizes,
        held=truth.shares == 0,
        heterogeneity=heterogeneity(truth.shares, truth.means[1] - truth.means[0]),
    )
    window = PlanningWindow.over(design, inputs, len(sizes), design.horizon)
    found = make_plan(design, inputs, window, share_ties=rules.share_ties, steady=False)
    plan = np.concatenate([fixed, found.probabilities])
    variance = window.variance(found.probabilities).item()
    failure_rate = None
    if design.binary:
        on_arm = total(sizes[:, None, None, None] * by_arm(plan)) * truth.shares / design.size
        failure_rate = float((on_arm * (1 - success_rates(design, truth.means))).sum())
    unestimable = window.precision.variance(found.probabilities) >= UNESTIMABLE
    return Oracle(
        plan=plan[..., 0],
        variance=variance,
        bound=variance + inputs.heterogeneity.item(),
        failure_rate=failure_rate,
        unestimable=(unestimable & ~inputs.held)[:, 0],
        out_of_reach=bool(found.out_of_reach[0]),
        unsolved=bool(found.unsolved[0]),
    )
