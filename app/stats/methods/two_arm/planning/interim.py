"""An interim: estimate from the tally, then plan the stages left."""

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
    delay_cdf: Floats
    variances: PlanningVariances
    inputs: PlanningInputs
    plan: Plan


@dataclass(frozen=True)
class Projection:
    """V at the end of the trial, over the strata `covered`, with their shares rescaled."""

    planned: Floats
    equal: Floats
    """With 1/2 in every stage left."""
    covered: Flags


def plan_interim(rules: PlanningRules, design: Design, tally: Tally, used: Floats) -> InterimPlan:
    """`used` is the plan that the closed enrolling stages ran with."""
    allocation, stages = design.allocation, len(design.stages)
    moments = tally.moments(within_stages=design.stage_adjusted)
    variances = estimate_variances(rules, design, moments)
    sizes = stage_sizes(design, tally.stage_sizes[:stages])
    stratum_sizes = tally.stratum_sizes
    shares = safe_divide(stratum_sizes, total(stratum_sizes))

    def delays(enrolled: Floats, arrivals: Floats) -> Floats:
        return estimate_delay_cdf(enrolled, arrivals, design.horizon, allocation.extrapolation)

    delay_cdf = planning_cdf = delays(tally.enrolled, tally.arrivals)
    if allocation.objective == "failures":
        # A held stratum uses up part of the limit, but cannot tell its own delays.
        overall = delays(total(tally.enrolled, 2)[:, :, None], total(tally.arrivals, 2)[:, :, None])
        planning_cdf = np.where(variances.held, overall, delay_cdf)
    inputs = PlanningInputs(
        shares=shares,
        means=moments.mean,
        variances=variances.variances,
        delay_cdf=planning_cdf,
        assigned=rules.assigned(design, tally, used),
        sizes=sizes,
        held=variances.held,
        heterogeneity=heterogeneity(shares * ~variances.thin, moments.mean[1] - moments.mean[0]),
    )
    if allocation.look_ahead == "one_step" and tally.stage < stages:
        window = PlanningWindow.over(design, inputs, tally.stage + 1, tally.stage + 1)
    else:
        window = PlanningWindow.over(design, inputs, stages, design.horizon)
    plan = make_plan(design, inputs, window, share_ties=rules.share_ties, steady=rules.steady)
    return InterimPlan(delay_cdf, variances, inputs, plan)


def project(design: Design, analysis: InterimPlan) -> Projection:
    """A one-step plan is projected as if its probability were kept to the end."""
    inputs, plan = analysis.inputs, analysis.plan.probabilities
    window = PlanningWindow.over(design, inputs, len(design.stages), design.horizon)
    planned = window.precision.variance(plan)
    equal = window.precision.variance(np.full_like(plan, 0.5))
    covered = ~inputs.held & (equal < UNESTIMABLE)
    weights = safe_divide(window.weights * covered, total(inputs.shares * covered))
    return Projection(total(weights * planned), total(weights * equal), covered)
