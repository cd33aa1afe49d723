"""The best that a design could do if the truth were known, and the efficiency bound."""

import numpy as np

from app.stats.arrays import by_arm
from app.stats.core.effect import heterogeneity
from app.stats.design.design import Design
from app.stats.methods.interface import Oracle
from app.stats.methods.shared.truth import TrueParameters
from app.stats.methods.two_arm.planning.inputs import PlanningInputs, PlanningWindow
from app.stats.methods.two_arm.planning.objectives import make_plan
from app.stats.methods.two_arm.planning.precision import UNESTIMABLE
from app.stats.methods.two_arm.planning.rules import PlanningRules


def best_possible(
    rules: PlanningRules, design: Design, truth: TrueParameters, *, first_stage_equal: bool
) -> Oracle:
    """Give the exact optimum. With nothing to estimate, it needs no guards and looks to the end."""
    sizes = np.array(design.stages, dtype=np.float64)
    # A first stage that is equal counts as one that has closed.
    equal_stages = 1 if first_stage_equal else 0
    equal_start = np.full((equal_stages, *truth.shares.shape), 0.5)
    inputs = PlanningInputs(
        shares=truth.shares,
        means=truth.means,
        variances=truth.variances,
        delay_cdf=truth.delay_cdf,
        assigned=sizes[0] * by_arm(equal_start),
        sizes=sizes,
        held=truth.shares == 0,
        heterogeneity=heterogeneity(truth.shares, truth.means[1] - truth.means[0]),
    )
    window = PlanningWindow.over(design, inputs, stages=len(sizes), end=design.horizon)
    best = make_plan(design, inputs, window, share_ties=rules.share_ties, steady=False)
    whole_plan = by_arm(np.concatenate([equal_start, best.probabilities]))
    variance = window.variance(best.probabilities).item()
    unestimable = window.precision.variance(best.probabilities) >= UNESTIMABLE
    return Oracle(
        plan=whole_plan[..., 0],
        variance=variance,
        bound=variance + inputs.heterogeneity.item(),
        failure_rate=truth.failure_rate(design, whole_plan),
        unestimable=(unestimable & ~inputs.held)[:, 0],
        out_of_reach=bool(best.out_of_reach[0]),
        unsolved=bool(best.unsolved[0]),
    )
