"""Looks as documents, and stored looks as arrays again."""

from collections.abc import Iterable, Sequence

import numpy as np

from app.common.wording import percent
from app.stats.core.effect import Analyse, Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.stopping.boundaries import LEAST_FRACTION, efficacy_boundaries
from app.stats.stopping.inference import repeated_interval
from app.stats.stopping.planned_boundaries import alpha_spent
from app.stats.stopping.rule import (
    LEAST_GAIN,
    OUTCOMES_FOR_A_LOOK,
    Evidence,
    Looks,
    conditional_power,
    is_futile,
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
        (
            tally.stage,
            int(tally.enrolled.sum() - tally.observed.sum()),
            *weigh_evidence(analyse, design, tally),
        )
        for tally in tallies
    ]
    evidence = [*map(_as_evidence, earlier), *(weighed for *_, weighed in seen)]
    if seen and seen[-1][0] == design.horizon:
        looks = _ending_in_final(design, evidence)
    else:
        looks = take_looks(design, Evidence.stacked(evidence, 1))
    described = list(earlier)
    for stage, pending, effect, _ in seen:
        described.append(_describe(design, looks, described, stage, pending, effect))
    return described[len(earlier) :]


def stored_looks(design: Design, looks: Sequence[Look]) -> Looks:
    return take_looks(design, Evidence.stacked([_as_evidence(look) for look in looks], 1))


def _as_evidence(look: Look) -> Evidence:
    numbers = np.array([[look.z or 0], [look.information or 0], [look.fraction], [look.outcomes]])
    z, information, fraction, outcomes = numbers.astype(np.float64)
    return Evidence(z, information, fraction, outcomes, np.array([look.boundary is not None]))


def _ending_in_final(design: Design, evidence: list[Evidence]) -> Looks:
    schedule = take_looks(design, Evidence.stacked(evidence[:-1], 1)).ending_with(evidence[-1])
    schedule.taken[-1] &= evidence[-1].information > 0
    spending, alpha = stopping_rule(design).spending, design.analysis.alpha
    boundaries = efficacy_boundaries(spending, alpha, schedule)
    return Looks(Evidence.stacked(evidence, 1), schedule, boundaries)


def _describe(
    design: Design, looks: Looks, earlier: list[Look], stage: int, pending: int, effect: Effect
) -> Look:
    at, evidence = (len(earlier), 0), looks.evidence
    taken, testable = looks.schedule.taken[at], evidence.information[at] > 0
    lower, upper = repeated_interval(effect, np.where(taken, looks.boundaries[at[0]], 0))
    spending, alpha = stopping_rule(design).spending, design.analysis.alpha
    goes_on = taken and not looks.complete[at]
    look = Look(
        stage=stage,
        recommendation=_recommendation(design, looks, at),
        reason="",
        outcomes=int(evidence.outcomes[at]),
        pending=pending,
        estimate=effect.estimate.item() if effect.has_estimate.item() else None,
        z=evidence.z[at] if testable else None,
        information=evidence.information[at] if testable else None,
        fraction=evidence.fraction[at],
        boundary=looks.boundaries[at] if taken else None,
        alpha_spent=alpha_spent(spending, alpha, looks.schedule)[at],
        lower=lower.item() if taken else None,
        upper=upper.item() if taken else None,
        conditional_power=conditional_power(design, evidence)[at] if goes_on else None,
    )
    look.reason = _tested(design, look) if taken else _skipped(looks, at)
    if crossing := next((before for before in earlier if before.crossed), None):
        look.reason += f" A boundary was crossed at stage {crossing.stage}, and the trial went on."
    return look


def _recommendation(design: Design, looks: Looks, at: tuple[int, int]) -> Recommendation:
    if looks.crossed[at]:
        helps = design.benefit_sign * looks.evidence.z[at] > 0
        return "stop_for_benefit" if helps else "stop_for_harm"
    if looks.complete[: at[0] + 1].any():
        return "stop_at_full_information"
    return "stop_for_futility" if is_futile(design, looks)[at] else "continue"


def _tested(design: Design, look: Look) -> str:
    control, treatment = design.arms
    found = (
        f"With {percent(look.fraction, 0)} of the planned information, z is {look.z:z.2f} "
        f"against a boundary of {look.boundary:.2f} in either direction."
    )
    meanings: dict[Recommendation, str] = {
        "continue": "The boundary is not reached, so the rule is to carry on.",
        "stop_for_benefit": f"That shows {treatment} to be better than {control}.",
        "stop_for_harm": f"That shows {treatment} to be worse than {control}.",
        "stop_for_futility": f"The chance of showing that {treatment} is better by the end is "
        f"under {stopping_rule(design).futility_power * 100:g}%. This advice does not bind: "
        "carrying on keeps the error rate.",
        "stop_at_full_information": "This is the final test, with all the alpha that was left, "
        "and it is not significant.",
    }
    return f"{found} {meanings[look.recommendation]}"


def _skipped(looks: Looks, at: tuple[int, int]) -> str:
    if looks.complete[: at[0]].any():
        return "An earlier look had all the planned information, so no alpha is left for a test."
    if not looks.evidence.usable[at]:
        why = f"a look needs {OUTCOMES_FOR_A_LOOK} known outcomes on each arm, and some spread"
    elif looks.evidence.fraction[at] < LEAST_FRACTION:
        why = "next to none of the planned information is in hand"
    else:
        why = f"the information has grown by less than {LEAST_GAIN - 1:.0%} since the last test"
    return f"No test is made: {why}. No alpha is spent, so later looks lose nothing."
