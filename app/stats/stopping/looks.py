"""Looks as documents, and stored looks as arrays again."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from app.common.wording import percent
from app.stats.arrays import total
from app.stats.core.comparisons import at_boundary
from app.stats.core.effect import Analyse, Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.stopping.boundaries import LEAST_FRACTION, alpha_spent, efficacy_boundaries
from app.stats.stopping.rule import (
    LEAST_GAIN,
    OUTCOMES_FOR_A_LOOK,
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


def next_looks(
    analyse: Analyse, design: Design, tallies: Iterable[Tally], earlier: Sequence[Look] = ()
) -> list[Look]:
    """A look at each tally in turn. The one at the last stage spends all the alpha left."""
    seen = [
        _Seen(
            tally.stage,
            int(tally.observed.sum()),
            total(tally.enrolled - tally.observed, (0, 2, 3)).astype(np.intp).tolist(),
            *weigh_evidence(design, analyse(design, tally), tally),
        )
        for tally in tallies
    ]
    evidence = [*map(_as_evidence, earlier), *(each.evidence for each in seen)]
    if seen and seen[-1].stage == design.horizon:
        looks = _ending_in_final(design, evidence)
    else:
        looks = _taken(design, evidence)
    described = list(earlier)
    for each in seen:
        described.append(_whole_look(design, looks, described, each))
    return described[len(earlier) :]


def stored_looks(design: Design, looks: Sequence[Look]) -> Looks:
    """Of one comparison."""
    return take_looks(design, Evidence.stacked([_as_evidence(look) for look in looks], 1))


class _Seen(NamedTuple):
    stage: int
    outcomes: int
    pending: list[int]
    """By arm."""
    effect: Effect
    evidence: Evidence


def _taken(design: Design, evidence: list[Evidence]) -> Looks:
    return take_looks(design, Evidence.stacked(evidence, len(design.treatments)))


def _as_evidence(look: Look) -> Evidence:
    numbers = [[x.z or 0, x.information or 0, x.fraction, x.outcomes] for x in look.each]
    z, information, fraction, outcomes = np.array(numbers, np.float64).T
    usable = np.array([x.boundary is not None for x in look.each])
    return Evidence(z, information, fraction, outcomes, usable)


def _ending_in_final(design: Design, evidence: list[Evidence]) -> Looks:
    schedule = _taken(design, evidence[:-1]).ending_with(evidence[-1])
    schedule.taken[-1] &= evidence[-1].information > 0
    spending, alpha = stopping_rule(design).spending, comparison_alpha(design)
    boundaries = efficacy_boundaries(spending, alpha, schedule)
    return Looks(Evidence.stacked(evidence, len(design.treatments)), schedule, boundaries)


def _whole_look(design: Design, looks: Looks, earlier: list[Look], seen: _Seen) -> Look:
    by_arm, [advice] = (found[len(earlier)] for found in recommendations(design, looks))
    each = [
        _describe(design, looks, earlier, seen, arm, RECOMMENDATIONS[by_arm[arm - 1]])
        for arm in design.treatments
    ]
    if len(each) == 1:
        return each[0]
    leading = max(each, key=lambda look: _lead(design, look))
    whole = {
        "recommendation": RECOMMENDATIONS[advice],
        "reason": _for_the_trial(design, RECOMMENDATIONS[advice], each),
        "outcomes": seen.outcomes,
        "pending": sum(seen.pending),
        "comparisons": each,
    }
    return leading.model_copy(update=whole)


def _lead(design: Design, look: Look) -> tuple[bool, float]:
    # Rounded, so that arms which tie lead in the same order on every processor.
    z = -np.inf if look.z is None else round(design.benefit_sign * look.z, 6)
    return look.recommendation == "stop_for_benefit", z


def _describe(
    design: Design,
    looks: Looks,
    earlier: list[Look],
    seen: _Seen,
    arm: int,
    recommendation: Recommendation,
) -> Look:
    at, evidence, effect = (
        (len(earlier), arm - 1),
        looks.evidence,
        seen.effect.part(slice(arm - 1, arm)),
    )
    taken, testable = looks.schedule.taken[at], evidence.information[at] > 0
    lower, upper = at_boundary(effect, np.array([looks.boundaries[at] if taken else 0]))
    spending, alpha = stopping_rule(design).spending, comparison_alpha(design)
    goes_on, several = taken and not looks.complete[at], len(design.arms) > 2
    look = Look(
        stage=seen.stage,
        recommendation=recommendation,
        reason="",
        outcomes=int(evidence.outcomes[at]),
        pending=seen.pending[0] + seen.pending[arm],
        estimate=effect.estimate.item() if effect.has_estimate.item() else None,
        z=evidence.z[at] if testable else None,
        information=evidence.information[at] if testable else None,
        fraction=evidence.fraction[at],
        boundary=looks.boundaries[at] if taken else None,
        alpha_spent=alpha_spent(spending, alpha, looks.schedule)[at],
        lower=lower.item() if taken else None,
        upper=upper.item() if taken else None,
        conditional_power=conditional_power(design, evidence)[at] if goes_on else None,
        arm=design.arms[arm] if several else None,
    )
    look.reason = _tested(design, look, design.labels[arm]) if taken else _skipped(looks, at)
    own = (before.each[arm - 1] for before in earlier)
    if crossing := next((before for before in own if before.crossed), None):
        look.reason += f" A boundary was crossed at stage {crossing.stage}, and the trial went on."
    return look


def _for_the_trial(design: Design, advice: Recommendation, each: list[Look]) -> str:
    control = design.labels[0]
    findings: dict[Recommendation, str] = {
        "stop_for_benefit": f"Shown to be better than {control}",
        "stop_for_harm": f"Shown to be worse than {control}",
        "stop_for_futility": "Unlikely to succeed by the end",
        "stop_at_full_information": "Tested with all the alpha left, and not significant",
    }
    of_note = [
        x for x in each if x.crossed or x.stage < design.dropped_after.get(str(x.arm), np.inf)
    ]
    sentences = [
        f"{finding}: {', '.join(arms)}."
        for kind, finding in findings.items()
        if (arms := [design.label(str(x.arm)) for x in of_note if x.recommendation == kind])
    ]
    if advice == "stop_for_benefit":
        sentences.append("One arm that shows a benefit is enough to stop the trial.")
    elif advice != "continue":
        sentences.append("No arm has reason to go on.")
    elif all(look.boundary is None for look in each):
        sentences.append(each[0].reason)
    elif sentences:
        sentences.append("Another arm may yet succeed, so the rule is to carry on.")
    else:
        sentences.append("No arm reaches its boundary, so the rule is to carry on.")
    return " ".join(sentences)


def _tested(design: Design, look: Look, treatment: str) -> str:
    control, aim = design.labels[0], "non-inferior" if design.analysis.margin else "better"
    found = (
        f"With {percent(look.fraction, 0)} of the planned information, z is {look.z:z.2f} "
        f"against a boundary of {look.boundary:.2f} in either direction."
    )
    meanings: dict[Recommendation, str] = {
        "continue": "The boundary is not reached, so the rule is to carry on.",
        "stop_for_benefit": f"That shows {treatment} to be better than {control}.",
        "stop_for_harm": f"That shows {treatment} to be worse than {control}.",
        "stop_for_futility": f"The chance of showing that {treatment} is {aim} by the end is "
        f"under {stopping_rule(design).futility_power * 100:g}%. This advice does not bind: "
        "carrying on keeps the error rate.",
        "stop_at_full_information": "This is the final test, with all the alpha that was left, "
        "and it is not significant.",
    }
    return f"{found} {meanings[look.recommendation]}"


def _skipped(looks: Looks, at: tuple[int, int]) -> str:
    if looks.complete[: at[0], at[1]].any():
        return "An earlier look had all the planned information, so no alpha is left for a test."
    if not looks.evidence.usable[at]:
        why = f"a look needs {OUTCOMES_FOR_A_LOOK} known outcomes on each arm, and some spread"
    elif looks.evidence.fraction[at] < LEAST_FRACTION:
        why = "next to none of the planned information is in hand"
    else:
        why = _too_little_gain(looks, at)
    return f"No test is made: {why}. No alpha is spent, so later looks lose nothing."


def _too_little_gain(looks: Looks, at: tuple[int, int]) -> str:
    last = np.flatnonzero(looks.schedule.taken[: at[0], at[1]])[-1], at[1]
    information = looks.evidence.information
    if information[at] < information[last]:
        return "the estimate is less precise than at the last test"
    if information[at] < information[last] * LEAST_GAIN:
        return f"the information has grown by less than {LEAST_GAIN - 1:.0%} since the last test"
    return "the share of the planned information has not grown since the last test"
