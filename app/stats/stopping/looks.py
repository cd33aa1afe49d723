"""The looks of a live trial.

The rule works on arrays, while a trial shows and stores each look as a `Look`. This turns the one
into the other, in both directions.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Floats, total
from app.stats.core.arm_openings import ArmOpenings
from app.stats.core.comparisons import at_boundary
from app.stats.core.effect import Analyse, Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.stopping.boundaries import alpha_spent, efficacy_boundaries
from app.stats.stopping.reasons import (
    is_dropped,
    reason_for_skipping,
    reason_for_test,
    reason_for_trial,
    with_earlier_crossing,
)
from app.stats.stopping.rule import (
    RECOMMENDATIONS,
    Evidence,
    Looks,
    comparison_alpha,
    conditional_power,
    may_spend_all_alpha,
    recommendations,
    stopping_rule,
    take_looks,
    weigh_evidence,
)
from app.stats.stopping.schemas import Look, Recommendation


class _AnalysedStage(NamedTuple):
    """What was known at the close of one stage."""

    stage: int
    outcomes: int
    is_full: bool
    pending: Floats
    """It is (stage of enrolment, arm, 1)."""
    events: Floats | None
    """They are the same shape, for a count or a time to an event."""
    effect: Effect
    evidence: Evidence


def next_looks(
    analyse: Analyse, design: Design, tallies: Iterable[Tally], earlier: Sequence[Look] = ()
) -> list[Look]:
    """Take a look at each tally in turn. The one at the last stage spends all the alpha left."""
    stages = [_analyse_stage(analyse, design, tally) for tally in tallies]
    evidence = [_as_evidence(look, len(design.treatments)) for look in earlier]
    evidence += [stage.evidence for stage in stages]
    if stages and stages[-1].stage == design.horizon:
        looks = _looks_ending_in_final(design, evidence)
    else:
        looks = _interim_looks(design, evidence)

    described = list(earlier)
    for stage in stages:
        described.append(_describe_trial(design, looks, stage, earlier=described))
    return [with_drops_marked(design, look) for look in described[len(earlier) :]]


def with_drops_marked(design: Design, look: Look) -> Look:
    """Give the look with `dropped` set in each comparison whose arm had been dropped by then."""
    marked = [
        comparison.model_copy(update={"dropped": is_dropped(design, comparison)})
        for comparison in look.comparisons
    ]
    return look.model_copy(update={"comparisons": marked})


def stored_looks(design: Design, looks: Sequence[Look]) -> Looks:
    """Turn one comparison's stored looks back into arrays."""
    evidence = [_as_evidence(look, comparison_count=1) for look in looks]
    return take_looks(design, Evidence.stacked(evidence, batch=1))


def arm_looks(looks: Sequence[Look], arm: int) -> list[Look]:
    """Pick out one treatment's comparison from each of a trial's looks since it joined."""
    return [look.each[arm - 1] for look in looks if arm <= len(look.each)]


def arms_due_to_drop(design: Design, looks: Sequence[Look]) -> list[str]:
    """Give the arms that the plan would have dropped, and that are still open.

    An arm stays due until a later look tests it again.
    """
    due = []
    for arm in design.treatments:
        name = design.arms[arm]
        is_due = False
        for look in looks:
            if name in look.arms_to_drop:
                is_due = True
            elif any(own.boundary is not None for own in arm_looks([look], arm)):
                is_due = False
        if is_due and name not in design.dropped_after:
            due.append(name)
    return due


def benefit_in_z(design: Design, z: float) -> float:
    """Give how far `z` favours a treatment, for choosing the arm that leads.

    It is rounded, so that arms which tie lead in the same order on every processor.
    """
    return round(design.benefit_sign * z, 6)


def _analyse_stage(analyse: Analyse, design: Design, tally: Tally) -> _AnalysedStage:
    effect, evidence = weigh_evidence(design, analyse(design, tally), tally)
    return _AnalysedStage(
        stage=tally.stage,
        outcomes=int(tally.observed.sum()),
        is_full=bool(tally.enrolled.sum() >= design.size),
        pending=total(tally.enrolled - tally.observed, 2),
        events=total(tally.sums, 2) if design.outcome.kind.is_followed else None,
        effect=effect,
        evidence=evidence,
    )


def _as_evidence(look: Look, comparison_count: int) -> Evidence:
    """Read a stored look. An arm that was added since had no evidence at it."""
    evidence = Evidence.of_nothing(comparison_count)
    for position, comparison in enumerate(look.each):
        evidence.z[position] = comparison.z or 0
        evidence.information[position] = comparison.information or 0
        evidence.fraction[position] = comparison.fraction
        evidence.outcomes[position] = comparison.outcomes
        evidence.usable[position] = comparison.boundary is not None
    return evidence


def _count_in_comparison(design: Design, counts: Floats, arm: int) -> int:
    """Sum the (stage, arm, 1) counts of a treatment, and of the controls that it is set against."""
    if design.plans_arm_changes:
        return round(float(ArmOpenings.of(design).side_by_side(counts, arm).sum()))
    return round(float(counts[:, [0, arm]].sum()))


def _interim_looks(design: Design, evidence: list[Evidence]) -> Looks:
    return take_looks(design, Evidence.stacked(evidence, len(design.treatments)))


def _looks_ending_in_final(design: Design, evidence: list[Evidence]) -> Looks:
    final = evidence[-1]
    spends_all = may_spend_all_alpha(design, ArmOpenings.of(design))
    schedule = _interim_looks(design, evidence[:-1]).ending_with(final, spends_all=spends_all)
    schedule.taken[-1] &= final.information > 0
    spending = stopping_rule(design).spending
    boundaries = efficacy_boundaries(spending, comparison_alpha(design), schedule)
    return Looks(Evidence.stacked(evidence, len(design.treatments)), schedule, boundaries)


def _describe_trial(
    design: Design, looks: Looks, stage: _AnalysedStage, *, earlier: list[Look]
) -> Look:
    """Describe the look that follows the `earlier` ones.

    With several treatments, it has the advice for the whole trial and the leading arm's figures.
    """
    look_index = len(earlier)
    recommended = recommendations(design, looks, ArmOpenings.of(design))
    comparisons = []
    for arm in design.treatments:
        comparison = _describe_comparison(
            design,
            looks,
            stage,
            look_index=look_index,
            arm=arm,
            earlier=arm_looks(earlier, arm),
            recommendation=RECOMMENDATIONS[recommended.by_comparison[look_index, arm - 1]],
        )
        comparisons.append(comparison)
    if len(comparisons) == 1:
        return comparisons[0]

    recommendation = RECOMMENDATIONS[recommended.by_trial[look_index].item()]
    arms_to_drop = []
    for arm in design.treatments:
        if recommended.to_drop[arm - 1, look_index].item() and not stage.is_full:
            arms_to_drop.append(design.arms[arm])

    leader = max(comparisons, key=lambda comparison: _rank(design, comparison))
    return leader.model_copy(
        update={
            "recommendation": recommendation,
            "reason": reason_for_trial(design, recommendation, comparisons, arms_to_drop),
            "outcomes": stage.outcomes,
            "events": None if stage.events is None else round(stage.events.sum()),
            "pending": round(stage.pending.sum()),
            "comparisons": comparisons,
            "arms_to_drop": arms_to_drop,
        }
    )


def _rank(design: Design, comparison: Look) -> tuple[bool, float]:
    """Rank an arm that shows a benefit above the others, and then go by z."""
    shows_benefit = comparison.recommendation == "stop_for_benefit"
    if comparison.z is None:
        return shows_benefit, -np.inf
    return shows_benefit, benefit_in_z(design, comparison.z)


def _describe_comparison(
    design: Design,
    looks: Looks,
    stage: _AnalysedStage,
    *,
    look_index: int,
    arm: int,
    earlier: list[Look],
    recommendation: Recommendation,
) -> Look:
    """Describe one treatment's look. `earlier` are that treatment's own looks."""
    cell = (look_index, arm - 1)
    evidence = looks.evidence
    effect = stage.effect.part(slice(arm - 1, arm))
    is_taken = looks.schedule.taken[cell]
    is_testable = evidence.information[cell] > 0
    has_alpha_left = is_taken and not looks.complete[cell]
    spent = alpha_spent(stopping_rule(design).spending, comparison_alpha(design), looks.schedule)

    boundary = None
    lower = None
    upper = None
    if is_taken:
        boundary = looks.boundaries[cell]
        limits = np.concatenate(at_boundary(effect, np.array([boundary])))
        lower, upper = effect.measure.as_reported(limits).tolist()

    estimate = effect.measure.as_reported(effect.estimate).item()
    look = Look(
        stage=stage.stage,
        recommendation=recommendation,
        reason="",
        outcomes=int(evidence.outcomes[cell]),
        pending=_count_in_comparison(design, stage.pending, arm),
        events=None if stage.events is None else _count_in_comparison(design, stage.events, arm),
        estimate=estimate if effect.has_estimate.item() else None,
        z=evidence.z[cell] if is_testable else None,
        information=evidence.information[cell] if is_testable else None,
        fraction=evidence.fraction[cell],
        boundary=boundary,
        alpha_spent=spent[cell],
        lower=lower,
        upper=upper,
        conditional_power=conditional_power(design, evidence)[cell] if has_alpha_left else None,
        arm=design.arms[arm] if len(design.arms) > 2 else None,
    )
    if is_taken:
        reason = reason_for_test(design, look, treatment=design.labels[arm])
    else:
        reason = reason_for_skipping(design, looks, look_index, comparison=arm - 1)
    if is_dropped(design, look):
        reason = f"The arm {design.labels[arm]} has been dropped. {reason}"
    look.reason = with_earlier_crossing(reason, earlier)
    return look
