"""The plan for the stages left: at an interim, and as an oracle would make it."""

from dataclasses import dataclass, replace

import numpy as np

from app.stats.arrays import Flags, Floats, all_of, safe_divide, total
from app.stats.core.delays import could_have_arrived, extrapolated, known_by
from app.stats.core.effect import heterogeneity
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.interface import Oracle, unadapted_plan
from app.stats.methods.robust_v1.analysis import RobustAnalysis
from app.stats.methods.robust_v1.failures import fewest_failures
from app.stats.methods.robust_v1.precision import NEXT_TO_NOTHING, PlanningFacts, most_precise
from app.stats.methods.shared.aims import stage_sizes, variance_limit
from app.stats.methods.shared.truth import TrueParameters

OUTCOMES_TO_FAVOUR = 5

_DELAY_PRIOR = 10
_LEAST_CHANCE_OF_ARRIVING = 0.02
_NO_ROOM = 1e-6


@dataclass(frozen=True)
class RobustPlan:
    arms: list[int]
    """Those still open. The facts and the probabilities are of these alone."""
    facts: PlanningFacts
    probabilities: Floats
    """(stage left, arm, stratum, batch)"""
    out_of_reach: Flags
    """(batch,): no plan meets the limit on the variance, so this is the `power` plan."""
    unsolved: Flags
    """(batch,): the solver did not settle, so this is the `power` plan."""
    too_soon: Flags
    """(batch,): too few outcomes are known to favour an arm, so this is the `power` plan."""

    def for_every_arm(self, design: Design) -> Floats:
        stages, arms, *rest = self.probabilities.shape
        if arms == len(design.arms):
            return self.probabilities
        plan = np.zeros((stages, len(design.arms), *rest))
        plan[:, self.arms] = self.probabilities
        return plan


def estimate_delays(design: Design, tally: Tally) -> Floats:
    """(delay, arm, stratum, batch). Each cell is drawn toward its arm, and the arm toward all."""
    came, at_risk = tally.arrivals, could_have_arrived(tally.enrolled)
    chances = safe_divide(total(came, (1, 2)), total(at_risk, (1, 2)))[:, None, None]
    for own, of in (total(came, 2)[:, :, None], total(at_risk, 2)[:, :, None]), (came, at_risk):
        chances = (own + _DELAY_PRIOR * chances) / (of + _DELAY_PRIOR)
    return extrapolated(chances, design.horizon, design.allocation.extrapolation)


def plan_stages(
    design: Design, tally: Tally, analysis: RobustAnalysis, delay_cdf: Floats, used: Floats
) -> RobustPlan:
    stages = len(design.stages)
    known = np.maximum(known_by(delay_cdf, stages, design.horizon), _LEAST_CHANCE_OF_ARRIVING)
    sizes = stage_sizes(design, tally.stage_sizes[:stages])
    if (unopened := min(tally.stage, stages) - len(used)) > 0:  # They came after a stop.
        used = np.concatenate([used, unadapted_plan(design, used.shape[-1])[:unopened]])
    facts = PlanningFacts(analysis.shares, analysis.relative, analysis.scale, known, used, sizes)
    arms = design.open_arms(tally.stage + 1)
    facts, compared = facts.of_arms(arms), [arm - 1 for arm in arms[1:]]
    if design.allocation.objective != "failures":
        return _planned(design, arms, facts)
    # The analysis will not let the variance fall below that at the arms' pooled rate.
    facts = replace(facts, variances=np.maximum(facts.variances, analysis.pooled_variances()))
    enough = all_of(total(tally.observed, (0, 2))[arms] >= OUTCOMES_TO_FAVOUR)
    enough &= analysis.unweighted.estimable[compared].all(axis=0)
    results = analysis.stratum_effects[compared], analysis.between_strata[compared], enough
    return _planned(design, arms, facts, results)


def best_plan_known(design: Design, truth: TrueParameters, *, first_stage_equal: bool) -> Oracle:
    scale = truth.variances.max(axis=(0, 1))
    fixed = unadapted_plan(design, 1)[: int(first_stage_equal)]
    known = known_by(truth.delay_cdf, len(design.stages), design.horizon)
    variances = np.maximum(truth.variances / scale, 1e-12)
    sizes = np.array(design.stages, np.float64)
    facts = PlanningFacts(truth.shares, variances, scale, known, fixed, sizes)
    effects = truth.means[1:] - truth.means[0]
    between = np.array([heterogeneity(truth.shares, own) for own in effects])
    found = _planned(design, design.open_arms(1), facts, (effects, between, np.ones(1, np.bool_)))
    plan, variance = (
        np.concatenate([fixed, found.probabilities]),
        facts.variance(found.probabilities),
    )
    unestimable = (facts.information(found.probabilities) <= NEXT_TO_NOTHING).any(axis=0)
    return Oracle(
        plan=plan[..., 0],
        variance=float(variance.mean()),
        bound=float((variance + between).mean()),
        failure_rate=truth.failure_rate(design, plan),
        unestimable=(unestimable & (truth.shares > 0))[:, 0],
        out_of_reach=bool(found.out_of_reach[0]),
        unsolved=bool(found.unsolved[0]),
    )


def _planned(
    design: Design,
    arms: list[int],
    facts: PlanningFacts,
    results: tuple[Floats, Floats, Flags] | None = None,
) -> RobustPlan:
    """`results` are the effects by stratum, their variance, and where they can be relied on."""
    allocation, closed = design.allocation, len(facts.used)
    never = np.zeros(facts.scale.shape, np.bool_)
    if not allocation.adapts or not facts.sizes[closed:].any():
        plan = unadapted_plan(design, len(never))[closed:, arms]
        return RobustPlan(arms, facts, plan, never, never, never)
    plan = most_precise(facts, allocation.min_probability)
    if allocation.objective != "failures" or results is None:
        return RobustPlan(arms, facts, plan, never, never, never)
    effects, between, enough = results
    out_of_reach, unsolved, floor = never.copy(), never.copy(), allocation.min_probability
    if enough.any() and floor * len(arms) < 1 - _NO_ROOM:
        harm = np.concatenate([np.zeros_like(effects[:1]), -design.benefit_sign * effects])
        bounds = variance_limit(design, float(facts.sizes.sum())) - between
        found = fewest_failures(facts.take(enough), harm[..., enough], bounds[:, enough], floor)
        usable = found.solved & found.within_bounds
        plan[..., enough] = np.where(usable, found.probabilities, plan[..., enough])
        out_of_reach[enough], unsolved[enough] = found.solved & ~usable, ~found.solved
    return RobustPlan(arms, facts, plan, out_of_reach, unsolved, ~enough)
