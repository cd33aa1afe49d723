"""From the planning inputs to a plan, under the design's objective."""

import numpy as np

from app.stats.core.effect import success_rates
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.failures import Plan, fewest_failures
from app.stats.methods.two_arm.planning.inputs import PlanningInputs, PlanningWindow
from app.stats.methods.two_arm.planning.power import (
    best_plan,
    clipped_share,
    neyman_share,
    steady_plan,
)


def make_plan(
    design: Design,
    inputs: PlanningInputs,
    window: PlanningWindow,
    *,
    share_ties: bool,
    steady: bool,
) -> Plan:
    """Make the plan. `share_ties` and `steady` are as in `PlanningRules`."""
    objective = design.allocation.objective
    floor = design.allocation.min_probability
    plan = np.full((len(window.stage_shares), *inputs.held.shape), 0.5)
    in_no_trial = np.zeros(inputs.held.shape[-1], dtype=np.bool_)
    if objective == "equal" or not window.stage_shares.any():
        return Plan(plan, out_of_reach=in_no_trial, unsolved=in_no_trial)
    if objective == "neyman":
        plan[:] = neyman_share(inputs.variances, floor)
    elif objective == "ethical":
        roots = np.sqrt(success_rates(design, inputs.means))
        plan[:] = clipped_share(roots[0], roots[1], floor)
    elif steady:
        plan = steady_plan(window.precision, floor)
    else:
        plan = best_plan(window.precision, floor, share_ties=share_ties)
    if objective == "failures":
        return fewest_failures(design, inputs, window, power_plan=plan, share_ties=share_ties)
    return Plan(np.where(inputs.held, 0.5, plan), out_of_reach=in_no_trial, unsolved=in_no_trial)
