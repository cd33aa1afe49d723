"""What a robust interim says of the stages left, and why."""

from collections.abc import Iterator

import numpy as np

from app.stats.arrays import Floats, total
from app.stats.core.schemas import Note
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.robust_v1.analysis import RobustAnalysis
from app.stats.methods.robust_v1.planning import (
    OUTCOMES_TO_FAVOUR,
    RobustPlan,
    estimate_delays,
    plan_stages,
)
from app.stats.methods.shared.parts import RemainingPlan
from app.stats.methods.shared.projection import projected
from app.stats.methods.shared.reasons import (
    EVEN_SHARES,
    NEARLY_EVEN,
    NO_KINDER_PLAN,
    POWER_KEPT,
    fewer_in_time,
    leaning,
    power_needs,
    varies_more,
)
from app.stats.results import notes
from app.stats.results.schemas import Projected

_OUTCOMES_TO_PROJECT = 10
_WORTH_SAYING = 1.02

_TOO_SOON = Note(
    code="too-few-outcomes",
    detail=f"No arm is favoured until each has {OUTCOMES_TO_FAVOUR} known outcomes, so the plan "
    "aims at the most power.",
)


def robust_prospects(
    design: Design, tally: Tally, now: RobustAnalysis, used: Floats
) -> RemainingPlan:
    delay_cdf = estimate_delays(design, tally)
    plan = plan_stages(design, tally, now, delay_cdf, used)
    people_left = bool(plan.facts.sizes[tally.stage :].any())
    explained = range(len(design.strata)) if people_left and design.allocation.adapts else ()
    ahead = _projected(design, tally, now, plan)
    conditions = [
        (plan.too_soon[0], _TOO_SOON),
        (plan.out_of_reach[0], notes.OUT_OF_REACH),
        (plan.unsolved[0], notes.UNSOLVED),
        (ahead.variance is None, notes.partial_projection(1, 1)),
    ]
    return RemainingPlan(
        plan=plan.for_every_arm(design),
        delay_cdf=delay_cdf,
        people_left=people_left,
        reasons=[_reason(design, now, plan, stratum) for stratum in explained],
        stratum_notes={},
        projected=ahead,
        notes=[note for applies, note in conditions if applies],
    )


def _projected(design: Design, tally: Tally, now: RobustAnalysis, plan: RobustPlan) -> Projected:
    effects, facts = [now.overall(arm) for arm in plan.arms[1:]], plan.facts
    enough = (total(tally.observed, (0, 2))[plan.arms] >= _OUTCOMES_TO_PROJECT).all()
    if not (enough and all(effect.testable for effect in effects)):
        return Projected()
    even = np.full_like(plan.probabilities, 1 / len(plan.arms))
    planned, equal = (float(facts.variance(x).mean()) for x in (plan.probabilities, even))
    # An imported stage can have had one arm alone, and then it compares nothing.
    if max(planned, equal) > 1e12 * facts.scale.item():
        return Projected()
    between = float(now.between_strata[[arm - 1 for arm in plan.arms[1:]]].mean())
    people = float(facts.sizes.sum())
    seen = effects[0].estimate.item() if len(effects) == 1 else None
    return projected(design, (planned, equal), between, people, seen)


def _reason(design: Design, now: RobustAnalysis, plan: RobustPlan, stratum: int) -> str:
    chances, names = plan.probabilities[0, :, stratum, 0], [design.labels[x] for x in plan.arms]
    if np.ptp(chances) < NEARLY_EVEN:
        return EVEN_SHARES
    most, fewest = _extremes(chances)
    causes = list(_causes(names, plan, stratum, most))
    if design.allocation.objective != "failures" or plan.too_soon[0]:
        return leaning(names, most, chances[most], causes)
    if plan.out_of_reach[0] or plan.unsolved[0]:
        return f"{leaning(names, most, chances[most], causes)} {NO_KINDER_PLAN}"
    benefits = design.benefit_sign * np.append(0, now.stratum_effects[:, stratum, 0])[plan.arms]
    if (gain := benefits[most] - benefits[fewest]) < 0.005:
        return leaning(names, most, chances[most], [power_needs(names[most])])
    better = (
        f"{names[most]} has had {100 * gain:.0f} more good outcomes in 100 than {names[fewest]}"
    )
    return f"{leaning(names, most, chances[most], [f'so far {better}'])} {POWER_KEPT}"


def _extremes(values: Floats) -> tuple[int, int]:
    """Rounded, so that arms which tie are named alike on every processor."""
    return int(values.round(9).argmax()), int(values.round(9).argmin())


def _causes(names: list[str], plan: RobustPlan, stratum: int, arm: int) -> Iterator[str]:
    facts = plan.facts
    if arm == 0 and len(names) > 2:
        yield f"every other arm is compared with {names[0]}"
    sds = np.sqrt(facts.variances[:, stratum, 0])
    if sds[arm] > _WORTH_SAYING * sds[steadiest := _extremes(sds)[1]]:
        yield varies_more(names[arm], names[steadiest], sds[arm] / sds[steadiest])
    known = facts.known[len(facts.used), :, stratum, 0]
    if known[arm] * _WORTH_SAYING < known[quickest := _extremes(known)[0]]:
        yield fewer_in_time(names[arm], names[quickest], known[arm], known[quickest])
