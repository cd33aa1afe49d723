"""A two-arm interim's planning: estimate from the tally, then plan the stages left."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.delays import estimate_delay_cdf
from app.stats.core.effect import heterogeneity
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.shared.aims import stage_sizes
from app.stats.methods.two_arm.planning.failures import Plan
from app.stats.methods.two_arm.planning.inputs import PlanningInputs, PlanningWindow
from app.stats.methods.two_arm.planning.objectives import make_plan
from app.stats.methods.two_arm.planning.precision import UNESTIMABLE
from app.stats.methods.two_arm.planning.rules import PlanningRules
from app.stats.methods.two_arm.planning.variances import PlanningVariances, estimate_variances


@dataclass(frozen=True)
class InterimPlan:
    """A plan for the stages left, with the estimates that it was made from."""

    delay_cdf: Floats
    """Each stratum's own estimate, which `inputs` may replace in a stratum that is held."""
    variances: PlanningVariances
    inputs: PlanningInputs
    plan: Plan


@dataclass(frozen=True)
class Projection:
    """V at the end of the trial, over the strata `covered`, with their shares rescaled."""

    planned: Floats
    equal: Floats
    """It is V with a probability of 1/2 in every stage left."""
    covered: Flags


def plan_interim(
    rules: PlanningRules, design: Design, tally: Tally, past_probabilities: Floats
) -> InterimPlan:
    """Plan the stages left. `past_probabilities` are the treatment's, in the closed stages."""
    allocation = design.allocation
    stages = len(design.stages)
    moments = tally.moments(within_stages=design.stage_adjusted)
    variances = estimate_variances(rules, design, moments)
    stratum_sizes = tally.stratum_sizes
    shares = safe_divide(stratum_sizes, total(stratum_sizes))

    delay_cdf = _estimate_delays(design, tally.enrolled, tally.arrivals)
    planning_cdf = delay_cdf
    if allocation.objective == "failures":
        # A held stratum uses up part of the limit, but cannot tell its own delays.
        over_all_strata = _estimate_delays(
            design, total(tally.enrolled, 2)[:, :, None], total(tally.arrivals, 2)[:, :, None]
        )
        planning_cdf = np.where(variances.held, over_all_strata, delay_cdf)
    inputs = PlanningInputs(
        shares=shares,
        means=moments.mean,
        variances=variances.variances,
        delay_cdf=planning_cdf,
        assigned=rules.assigned(design, tally, past_probabilities),
        sizes=stage_sizes(design, tally.stage_sizes[:stages]),
        held=variances.held,
        heterogeneity=heterogeneity(shares * ~variances.thin, moments.mean[1] - moments.mean[0]),
    )
    if allocation.look_ahead == "one_step" and tally.stage < stages:
        window = PlanningWindow.over(design, inputs, stages=tally.stage + 1, end=tally.stage + 1)
    else:
        window = PlanningWindow.over(design, inputs, stages=stages, end=design.horizon)
    plan = make_plan(design, inputs, window, share_ties=rules.share_ties, steady=rules.steady)
    return InterimPlan(delay_cdf=delay_cdf, variances=variances, inputs=inputs, plan=plan)


def project(design: Design, interim: InterimPlan) -> Projection:
    """Project V at the end. A one-step plan is taken to keep its probability to the end."""
    inputs = interim.inputs
    plan = interim.plan.probabilities
    window = PlanningWindow.over(design, inputs, stages=len(design.stages), end=design.horizon)
    planned = window.precision.variance(plan)
    equal = window.precision.variance(np.full_like(plan, 0.5))
    covered = ~inputs.held & (equal < UNESTIMABLE)
    weights = safe_divide(window.weights * covered, total(inputs.shares * covered))
    return Projection(
        planned=total(weights * planned), equal=total(weights * equal), covered=covered
    )


def _estimate_delays(design: Design, enrolled: Floats, arrivals: Floats) -> Floats:
    return estimate_delay_cdf(enrolled, arrivals, design.horizon, design.allocation.extrapolation)
