"""A robust interim's plan for the stages left, with its reasons, projection and notes."""

from collections.abc import Iterator

import numpy as np

from app.stats.arrays import Floats, total
from app.stats.core.schemas import Note
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.robust_v1.planning import (
    OUTCOMES_TO_FAVOUR,
    PlanningAnalysis,
    RobustPlan,
    plan_stages,
)
from app.stats.methods.robust_v1.precision import PlanningFacts
from app.stats.methods.shared.parts import RemainingPlan
from app.stats.methods.shared.projection import projected
from app.stats.methods.shared.reasons import (
    EVEN_SHARES,
    NEARLY_EVEN,
    NO_POWER_TO_SPARE,
    POWER_KEPT,
    fewer_in_time,
    gets_more_people,
    needed_for_power,
    tells_less,
    varies_more,
)
from app.stats.results import notes
from app.stats.results.schemas import Projected

_OUTCOMES_TO_PROJECT = 10
# Two arms' SDs, or their chances of arriving, must be this many times apart to be given as a cause.
_WORTH_SAYING = 1.02
# A smaller difference in risk would be shown as no more good outcomes in 100.
_LEAST_GAIN_TO_SHOW = 0.005
# A variance this many times the outcomes' own means that nothing can be compared.
_UNESTIMABLE = 1e12

_TOO_SOON = Note(
    code="too-few-outcomes",
    detail=f"No arm is favoured until each has {OUTCOMES_TO_FAVOUR} known outcomes, so the plan "
    "aims at the most power.",
)


def describe_remaining_plan(
    design: Design,
    tally: Tally,
    analysis: PlanningAnalysis,
    *,
    delay_cdf: Floats,
    past_probabilities: Floats,
) -> RemainingPlan:
    plan = plan_stages(
        design,
        tally,
        analysis,
        delay_cdf=delay_cdf,
        past_probabilities=past_probabilities,
        arms=design.open_arms(tally.stage + 1),
    )
    people_left = bool(plan.facts.sizes[tally.stage :].any())
    reasons = []
    if people_left and design.allocation.adapts:
        for stratum in range(len(design.strata)):
            reasons.append(_allocation_reason(design, analysis, plan, stratum))
    plan_notes = _plan_notes(plan)
    projection = Projected()
    # What follow-up is still to bring depends on the calendar, which a design does not have.
    if not design.outcome.kind.is_followed:
        projection = _projection(design, tally, analysis, plan)
        if projection.variance is None:
            # This method projects all strata or none, so the note is that for one out of one.
            plan_notes.append(notes.partial_projection(1, 1))
    return RemainingPlan(
        plan=plan.for_every_arm(design),
        delay_cdf=delay_cdf,
        people_left=people_left,
        reasons=reasons,
        stratum_notes={},
        projected=projection,
        notes=plan_notes,
    )


def _plan_notes(plan: RobustPlan) -> list[Note]:
    plan_notes = []
    if plan.too_soon[0]:
        plan_notes.append(_TOO_SOON)
    if plan.out_of_reach[0]:
        plan_notes.append(notes.POWER_OUT_OF_REACH)
    if plan.unsolved[0]:
        plan_notes.append(notes.PLAN_NOT_PROVED)
    return plan_notes


def _projection(
    design: Design, tally: Tally, analysis: PlanningAnalysis, plan: RobustPlan
) -> Projected:
    """Project the trial's end. With several arms, the figures are means over the comparisons."""
    facts = plan.facts
    treatments = plan.arms[1:]
    effects = [analysis.overall(arm) for arm in treatments]
    has_enough_outcomes = (total(tally.observed, (0, 2))[plan.arms] >= _OUTCOMES_TO_PROJECT).all()
    if not (has_enough_outcomes and all(effect.testable for effect in effects)):
        return Projected()
    equal_shares = np.full_like(plan.probabilities, 1 / len(plan.arms))
    planned_variance = float(facts.variance(plan.probabilities).mean())
    equal_variance = float(facts.variance(equal_shares).mean())
    # An imported stage can have had one arm alone, and then it compares nothing.
    if max(planned_variance, equal_variance) > _UNESTIMABLE * facts.scale.item():
        return Projected()
    comparisons = [arm - 1 for arm in treatments]
    return projected(
        design,
        planned_variance=planned_variance,
        equal_variance=equal_variance,
        between_strata=float(analysis.between_strata[comparisons].mean()),
        people=float(facts.sizes.sum()),
        estimate=effects[0].estimate.item() if len(effects) == 1 else None,
    )


def _allocation_reason(
    design: Design, analysis: PlanningAnalysis, plan: RobustPlan, stratum: int
) -> str:
    """Explain a stratum's next probabilities. Arms are numbered among those still open."""
    chances = plan.probabilities[0, :, stratum, 0]
    names = [design.labels[arm] for arm in plan.arms]
    if np.ptp(chances) < NEARLY_EVEN:
        return EVEN_SHARES
    favoured = _arm_with_most(chances)

    def because(causes: list[str]) -> str:
        return gets_more_people(names, favoured, chances[favoured], causes)

    precision_causes = list(_precision_causes(design, names, plan.facts, stratum, favoured))
    if design.allocation.objective != "failures" or plan.too_soon[0]:
        return because(precision_causes)
    if plan.out_of_reach[0] or plan.unsolved[0]:
        return f"{because(precision_causes)} {NO_POWER_TO_SPARE}"

    least_favoured = _arm_with_least(chances)
    effects_with_control = np.append(0, analysis.stratum_effects[:, stratum, 0])
    benefits = design.benefit_sign * effects_with_control[plan.arms]
    gain = benefits[favoured] - benefits[least_favoured]
    if gain < _LEAST_GAIN_TO_SHOW:
        return because([needed_for_power(names[favoured])])
    does_better = (
        f"so far {names[favoured]} has had {100 * gain:.0f} more good outcomes in 100 than "
        f"{names[least_favoured]}"
    )
    return f"{because([does_better])} {POWER_KEPT}"


def _precision_causes(
    design: Design, names: list[str], facts: PlanningFacts, stratum: int, arm: int
) -> Iterator[str]:
    """Give the facts that pull a plan for precision toward `arm`."""
    if arm == 0 and len(names) > 2:
        yield f"every other arm is compared with {names[0]}"
    if design.outcome.kind.is_followed or design.readouts:
        yields = facts.person_yields[0, :, stratum, 0]
        richest = _arm_with_most(yields / yields.max())
        if yields[arm] * _WORTH_SAYING < yields[richest]:
            yield tells_less(names[arm], names[richest])
        return

    sds = np.sqrt(facts.variances[:, stratum, 0])
    steadiest = _arm_with_least(sds)
    if sds[arm] > _WORTH_SAYING * sds[steadiest]:
        if design.is_scored:
            yield tells_less(names[arm], names[steadiest])
        else:
            yield varies_more(names[arm], names[steadiest], sds[arm] / sds[steadiest])
    in_time = facts.known[facts.closed_stages, :, stratum, 0]
    quickest = _arm_with_most(in_time)
    if in_time[arm] * _WORTH_SAYING < in_time[quickest]:
        yield fewer_in_time(names[arm], names[quickest], in_time[arm], in_time[quickest])


def _arm_with_most(values: Floats) -> int:
    """Round the values first, so that arms which tie are named alike on every processor."""
    return int(values.round(9).argmax())


def _arm_with_least(values: Floats) -> int:
    return int(values.round(9).argmin())
