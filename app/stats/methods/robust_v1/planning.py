"""The plan for the stages left: at an interim, and as an oracle would make it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from app.stats.arrays import Flags, Floats, all_of, safe_divide, total
from app.stats.core.delays import at_risk_by_delay, chance_known_by, extrapolated_delay_cdf
from app.stats.core.effect import Effect, heterogeneity
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.interface import Oracle, unadapted_plan
from app.stats.methods.robust_v1.failures import fewest_failures
from app.stats.methods.robust_v1.precision import NEXT_TO_NOTHING, PlanningFacts, most_precise
from app.stats.methods.shared.aims import stage_sizes, variance_limit
from app.stats.methods.shared.truth import TrueParameters

# No arm is favoured until each has this many known outcomes.
OUTCOMES_TO_FAVOUR = 5

# A wider estimate of the delays counts for this many people in a narrower one.
_DELAY_PRIOR = 10
_LEAST_CHANCE_OF_ARRIVING = 0.02
# If the arms' minimum probabilities add up to within this of 1, there is nothing to choose.
_NO_ROOM = 1e-6
_LEAST_TRUE_RELATIVE_VARIANCE = 1e-12


class PlanningAnalysis(Protocol):
    """What a plan needs of an analysis. `RobustAnalysis` documents each part."""

    @property
    def shares(self) -> Floats: ...

    @property
    def relative(self) -> Floats: ...

    @property
    def scale(self) -> Floats: ...

    @property
    def estimable(self) -> Flags: ...

    @property
    def stratum_effects(self) -> Floats: ...

    @property
    def between_strata(self) -> Floats: ...

    def pooled_variances(self) -> Floats: ...

    def overall(self, arm: int = 1) -> Effect: ...


@dataclass(frozen=True)
class RobustPlan:
    """A plan for the stages left. Where a trial has one of the flags, it is the `power` plan."""

    arms: list[int]
    """The arms that are still open. The facts and the probabilities are of these alone."""
    facts: PlanningFacts
    probabilities: Floats
    """They are (stage left, arm, stratum, batch)."""
    out_of_reach: Flags
    """By trial, whether no plan meets the limit on the variance."""
    unsolved: Flags
    """By trial, whether the solver did not settle."""
    too_soon: Flags
    """By trial, whether too few outcomes are known to favour an arm."""

    def for_every_arm(self, design: Design) -> Floats:
        """Give the probabilities with a 0 for each arm that is closed."""
        stages, open_arms, strata, trials = self.probabilities.shape
        if open_arms == len(design.arms):
            return self.probabilities
        plan = np.zeros((stages, len(design.arms), strata, trials))
        plan[:, self.arms] = self.probabilities
        return plan


class _Effects(NamedTuple):
    """What the `failures` objective needs to know of the treatments."""

    by_stratum: Floats
    """They are (comparison, stratum, batch)."""
    between_strata: Floats
    """Their variance, as (comparison, batch)."""
    reliable: Flags
    """By trial, whether they rest on enough outcomes to act on."""


def estimate_delays(design: Design, tally: Tally) -> Floats:
    """Estimate the delay curves, as (delay, arm, stratum, batch).

    Each cell's chances are drawn toward its arm's, and the arm's toward those of all arms.
    """
    arrivals = tally.arrivals
    at_risk = at_risk_by_delay(tally.enrolled)
    overall = safe_divide(total(arrivals, (1, 2)), total(at_risk, (1, 2)))[:, None, None]
    by_arm = _drawn_toward(overall, total(arrivals, 2)[:, :, None], total(at_risk, 2)[:, :, None])
    by_cell = _drawn_toward(by_arm, arrivals, at_risk)
    return extrapolated_delay_cdf(by_cell, design.horizon, design.allocation.extrapolation)


def _drawn_toward(prior_chances: Floats, arrivals: Floats, at_risk: Floats) -> Floats:
    return (arrivals + _DELAY_PRIOR * prior_chances) / (at_risk + _DELAY_PRIOR)


def plan_stages(
    design: Design,
    tally: Tally,
    analysis: PlanningAnalysis,
    *,
    delay_cdf: Floats,
    past_probabilities: Floats,
    arms: list[int],
) -> RobustPlan:
    """Plan the stages that are left at an interim, for the `arms` that are open."""
    stages = len(design.stages)
    # Stages that came after a stop never opened, so they have no probabilities of their own.
    unopened = min(tally.stage, stages) - len(past_probabilities)
    if unopened > 0:
        stand_in = unadapted_plan(design, past_probabilities.shape[-1])[:unopened]
        past_probabilities = np.concatenate([past_probabilities, stand_in])
    facts = PlanningFacts(
        shares=analysis.shares,
        variances=analysis.relative,
        scale=analysis.scale,
        known=np.maximum(
            chance_known_by(delay_cdf, stages, design.horizon), _LEAST_CHANCE_OF_ARRIVING
        ),
        used=past_probabilities,
        sizes=stage_sizes(design, tally.stage_sizes[:stages]),
    ).of_arms(arms)
    if design.allocation.objective != "failures":
        return _make_plan(design, arms, facts, effects=None)

    # The analysis will not let the variance fall below that at the arms' pooled rate.
    facts = replace(facts, variances=np.maximum(facts.variances, analysis.pooled_variances()))
    comparisons = [arm - 1 for arm in arms[1:]]
    has_enough_outcomes = all_of(total(tally.observed, (0, 2))[arms] >= OUTCOMES_TO_FAVOUR)
    effects = _Effects(
        by_stratum=analysis.stratum_effects[comparisons],
        between_strata=analysis.between_strata[comparisons],
        reliable=has_enough_outcomes & analysis.estimable[comparisons].all(axis=0),
    )
    return _make_plan(design, arms, facts, effects)


def oracle_plan(design: Design, truth: TrueParameters, *, first_stage_equal: bool) -> Oracle:
    """Make the same plan from a scenario's true values."""
    scale = truth.variances.max(axis=(0, 1))
    # A first stage that does not adapt counts as one that has closed.
    fixed_stages = 1 if first_stage_equal else 0
    fixed_start = unadapted_plan(design, trials=1)[:fixed_stages]
    facts = PlanningFacts(
        shares=truth.shares,
        variances=np.maximum(truth.variances / scale, _LEAST_TRUE_RELATIVE_VARIANCE),
        scale=scale,
        known=chance_known_by(truth.delay_cdf, len(design.stages), design.horizon),
        used=fixed_start,
        sizes=np.array(design.stages, np.float64),
    )
    differences = truth.means[1:] - truth.means[0]
    between_strata = np.array([heterogeneity(truth.shares, of_arm) for of_arm in differences])
    effects = _Effects(differences, between_strata, reliable=np.ones(1, np.bool_))
    best = _make_plan(design, design.open_arms(1), facts, effects)
    whole_plan = np.concatenate([fixed_start, best.probabilities])
    variance = facts.variance(best.probabilities)
    unestimable = (facts.information(best.probabilities) <= NEXT_TO_NOTHING).any(axis=0)
    return Oracle(
        plan=whole_plan[..., 0],
        variance=float(variance.mean()),
        bound=float((variance + between_strata).mean()),
        failure_rate=truth.failure_rate(design, whole_plan),
        unestimable=(unestimable & (truth.shares > 0))[:, 0],
        out_of_reach=bool(best.out_of_reach[0]),
        unsolved=bool(best.unsolved[0]),
    )


def _make_plan(
    design: Design, arms: list[int], facts: PlanningFacts, effects: _Effects | None
) -> RobustPlan:
    """Plan for the design's objective. Only `failures` needs the effects."""
    allocation = design.allocation
    if not allocation.adapts or not facts.sizes[facts.closed_stages :].any():
        unadapted = unadapted_plan(design, trials=len(facts.scale))[facts.closed_stages :, arms]
        return _unflagged_plan(arms, facts, unadapted)
    power_plan = _unflagged_plan(arms, facts, most_precise(facts, allocation.min_probability))
    if allocation.objective != "failures" or effects is None:
        return power_plan
    return _favour_better_arms(design, power_plan, effects)


def _unflagged_plan(arms: list[int], facts: PlanningFacts, probabilities: Floats) -> RobustPlan:
    in_no_trial = np.zeros(facts.scale.shape, np.bool_)
    return RobustPlan(
        arms=arms,
        facts=facts,
        probabilities=probabilities,
        out_of_reach=in_no_trial,
        unsolved=in_no_trial,
        too_soon=in_no_trial,
    )


def _favour_better_arms(design: Design, power_plan: RobustPlan, effects: _Effects) -> RobustPlan:
    """Overwrite the `power` plan with that of the fewest failures, in the trials that have one."""
    facts = power_plan.facts
    floor = design.allocation.min_probability
    reliable = effects.reliable
    plan = power_plan.probabilities
    out_of_reach = np.zeros_like(reliable)
    unsolved = np.zeros_like(reliable)
    if reliable.any() and floor * len(power_plan.arms) < 1 - _NO_ROOM:
        # Harm is measured from the control's.
        control_harm = np.zeros_like(effects.by_stratum[:1])
        harm = np.concatenate([control_harm, -design.benefit_sign * effects.by_stratum])
        bounds = variance_limit(design, float(facts.sizes.sum())) - effects.between_strata
        solution = fewest_failures(
            facts.take(reliable), harm[..., reliable], bounds[:, reliable], floor
        )
        usable = solution.solved & solution.within_bounds
        plan[..., reliable] = np.where(usable, solution.probabilities, plan[..., reliable])
        out_of_reach[reliable] = solution.solved & ~usable
        unsolved[reliable] = ~solution.solved
    return replace(
        power_plan,
        probabilities=plan,
        out_of_reach=out_of_reach,
        unsolved=unsolved,
        too_soon=~reliable,
    )
