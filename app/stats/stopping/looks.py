"""The looks of a live trial.

The rule works on arrays, while a trial shows and stores each look as a `Look`. This turns the one
into the other, in both directions.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from app.stats.arrays import total
from app.stats.core.comparisons import at_boundary
from app.stats.core.effect import Analyse, Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.stopping.boundaries import alpha_spent, efficacy_boundaries
from app.stats.stopping.reasons import (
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
    pending_by_arm: list[int]
    events_by_arm: list[int]
    """It is empty unless the outcome is a count or a time to an event."""
    effect: Effect
    evidence: Evidence


def next_looks(
    analyse: Analyse, design: Design, tallies: Iterable[Tally], earlier: Sequence[Look] = ()
) -> list[Look]:
    """Take a look at each tally in turn. The one at the last stage spends all the alpha left."""
    stages = [_analyse_stage(analyse, design, tally) for tally in tallies]
    evidence = [_as_evidence(look) for look in earlier]
    evidence += [stage.evidence for stage in stages]
    if stages and stages[-1].stage == design.horizon:
        looks = _looks_ending_in_final(design, evidence)
    else:
        looks = _interim_looks(design, evidence)

    described = list(earlier)
    for stage in stages:
        described.append(_describe_trial(design, looks, stage, earlier=described))
    return described[len(earlier) :]


def stored_looks(design: Design, looks: Sequence[Look]) -> Looks:
    """Turn one comparison's stored looks back into arrays."""
    return take_looks(design, Evidence.stacked([_as_evidence(look) for look in looks], batch=1))


def arm_looks(looks: Sequence[Look], arm: int) -> list[Look]:
    """Pick out one treatment's comparison from each of a trial's looks."""
    return [look.each[arm - 1] for look in looks]


def benefit_in_z(design: Design, z: float) -> float:
    """Give how far `z` favours a treatment, for choosing the arm that leads.

    It is rounded, so that arms which tie lead in the same order on every processor.
    """
    return round(design.benefit_sign * z, 6)


def _analyse_stage(analyse: Analyse, design: Design, tally: Tally) -> _AnalysedStage:
    pending_by_arm = total(tally.enrolled - tally.observed, (0, 2, 3))
    effect, evidence = weigh_evidence(design, analyse(design, tally), tally)
    events_by_arm = []
    if design.outcome.kind.is_followed:
        events_by_arm = [round(events) for events in total(tally.sums, (0, 2, 3)).tolist()]
    return _AnalysedStage(
        events_by_arm=events_by_arm,
        stage=tally.stage,
        outcomes=int(tally.observed.sum()),
        pending_by_arm=pending_by_arm.astype(np.intp).tolist(),
        effect=effect,
        evidence=evidence,
    )


def _as_evidence(look: Look) -> Evidence:
    comparisons = look.each
    return Evidence(
        z=np.array([comparison.z or 0 for comparison in comparisons], np.float64),
        information=np.array(
            [comparison.information or 0 for comparison in comparisons], np.float64
        ),
        fraction=np.array([comparison.fraction for comparison in comparisons], np.float64),
        outcomes=np.array([comparison.outcomes for comparison in comparisons], np.float64),
        usable=np.array([comparison.boundary is not None for comparison in comparisons]),
    )


def _interim_looks(design: Design, evidence: list[Evidence]) -> Looks:
    return take_looks(design, Evidence.stacked(evidence, len(design.treatments)))


def _looks_ending_in_final(design: Design, evidence: list[Evidence]) -> Looks:
    final = evidence[-1]
    schedule = _interim_looks(design, evidence[:-1]).ending_with(final)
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
    recommended = recommendations(design, looks)
    comparisons = []
    for arm in design.treatments:
        comparison = _describe_comparison(
            design,
            looks,
            stage,
            arm=arm,
            earlier=arm_looks(earlier, arm),
            recommendation=RECOMMENDATIONS[recommended.by_comparison[look_index, arm - 1]],
        )
        comparisons.append(comparison)
    if len(comparisons) == 1:
        return comparisons[0]

    recommendation = RECOMMENDATIONS[recommended.by_trial[look_index].item()]
    leader = max(comparisons, key=lambda comparison: _rank(design, comparison))
    return leader.model_copy(
        update={
            "recommendation": recommendation,
            "reason": reason_for_trial(design, recommendation, comparisons),
            "outcomes": stage.outcomes,
            "events": sum(stage.events_by_arm) if stage.events_by_arm else None,
            "pending": sum(stage.pending_by_arm),
            "comparisons": comparisons,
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
    arm: int,
    earlier: list[Look],
    recommendation: Recommendation,
) -> Look:
    """Describe one treatment's look. `earlier` are that treatment's own looks."""
    look_index = len(earlier)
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

    is_followed = design.outcome.kind.is_followed
    estimate = effect.measure.as_reported(effect.estimate).item()
    look = Look(
        stage=stage.stage,
        recommendation=recommendation,
        reason="",
        outcomes=int(evidence.outcomes[cell]),
        pending=stage.pending_by_arm[0] + stage.pending_by_arm[arm],
        events=sum(stage.events_by_arm[side] for side in (0, arm)) if is_followed else None,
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
    look.reason = with_earlier_crossing(reason, earlier)
    return look
