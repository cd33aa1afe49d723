"""What a robust interim says of the stages left, and why."""

from collections.abc import Iterator

import numpy as np

from app.common.wording import figure, percent
from app.stats.core.arrays import Floats, total
from app.stats.core.schemas import Note
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.interface import unadapted_plan
from app.stats.methods.robust_v1.analysis import RobustAnalysis
from app.stats.methods.robust_v1.planning import (
    OUTCOMES_TO_FAVOUR,
    RobustPlan,
    estimate_delays,
    plan_stages,
)
from app.stats.methods.shared.parts import Prospects
from app.stats.methods.shared.projection import projected
from app.stats.results import notes
from app.stats.results.schemas import Projected

_OUTCOMES_TO_PROJECT = 10
_WORTH_SAYING = 1.05
_NEARLY_EVEN = 0.02

_TOO_SOON = Note(
    code="too-few-outcomes",
    detail=f"No arm is favoured until each has {OUTCOMES_TO_FAVOUR} known outcomes, so the plan "
    "aims at the most power.",
)


def robust_prospects(design: Design, tally: Tally, now: RobustAnalysis, used: Floats) -> Prospects:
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
    return Prospects(
        plan=plan.probabilities,
        delay_cdf=delay_cdf,
        people_left=people_left,
        reasons=[_reason(design, now, plan, stratum) for stratum in explained],
        stratum_notes={},
        projected=ahead,
        notes=[note for applies, note in conditions if applies],
    )


def _projected(design: Design, tally: Tally, now: RobustAnalysis, plan: RobustPlan) -> Projected:
    effects, facts = [now.overall(arm) for arm in design.treatments], plan.facts
    enough = (total(tally.observed, (0, 2)) >= _OUTCOMES_TO_PROJECT).all()
    if not (enough and all(effect.testable for effect in effects)):
        return Projected()
    even = np.full_like(unadapted_plan(design, 1)[len(facts.used) :], 1 / len(design.arms))
    planned, equal = (float(facts.variance(x).mean()) for x in (plan.probabilities, even))
    # An imported stage can have had one arm alone, and then it compares nothing.
    if max(planned, equal) > 1e12 * facts.scale.item():
        return Projected()
    between, people = float(now.between_strata.mean()), float(facts.sizes.sum())
    seen = effects[0].estimate.item() if len(effects) == 1 else None
    return projected(design, (planned, equal), between, people, seen)


def _reason(design: Design, now: RobustAnalysis, plan: RobustPlan, stratum: int) -> str:
    chances = plan.probabilities[0, :, stratum, 0]
    if np.ptp(chances) < _NEARLY_EVEN:
        return "The arms get about equal shares, as nothing known so far calls for more on any."
    most, fewest = _extremes(chances)
    lead = f"The next stage gives {design.arms[most]} the most people, {percent(chances[most], 0)}"
    if design.allocation.objective != "failures" or plan.too_soon[0]:
        aim = "to make the result most precise"
    elif plan.out_of_reach[0] or plan.unsolved[0]:
        aim = "since no plan with fewer failures was found to keep the power asked for"
    else:
        benefits = design.benefit_sign * np.append(0, now.stratum_effects[:, stratum, 0])
        if (gain := benefits[most] - benefits[fewest]) >= 0.005:
            return (
                f"{lead}. It has {100 * gain:.0f} more good outcomes in 100 than "
                f"{design.arms[fewest]}, and the plan keeps the power asked for."
            )
        aim = "since the power asked for needs its outcomes"
    return " ".join([f"{lead}, {aim}.", *_causes(design, plan, stratum, most)])


def _extremes(values: Floats) -> tuple[int, int]:
    """Rounded, so that arms which tie are named alike on every processor."""
    return int(values.round(9).argmax()), int(values.round(9).argmin())


def _causes(design: Design, plan: RobustPlan, stratum: int, arm: int) -> Iterator[str]:
    facts, names = plan.facts, design.arms
    sds = np.sqrt(facts.variances[:, stratum, 0])
    if sds[arm] > _WORTH_SAYING * sds[steadiest := _extremes(sds)[1]]:
        times = figure(round(sds[arm] / sds[steadiest], 1))
        yield f"Its outcomes vary {times} times as much as those on {names[steadiest]}."
    known = facts.known[len(facts.used), :, stratum, 0]
    if known[arm] * _WORTH_SAYING < known[quickest := _extremes(known)[0]]:
        yield (
            f"Fewer of its outcomes are expected in time: {percent(known[arm], 0)}, against "
            f"{percent(known[quickest], 0)} on {names[quickest]}."
        )
    if arm == 0 and len(names) > 2:
        yield "Every other arm is compared with it."
