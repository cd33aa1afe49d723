"""Arm summaries, heterogeneity and the number needed to treat."""

from math import sqrt

from app.common.wording import figure, p_phrase
from app.stats.arrays import Floats
from app.stats.core.delays import estimate_delay_cdf
from app.stats.core.schemas import EffectEstimate
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.design.specs import Extrapolation
from app.stats.methods.shared.effect_measures import (
    OUTCOMES_TO_COMPARE,
    as_one_stratum,
    as_risks,
    compare_strata,
)
from app.stats.methods.shared.parts import Findings
from app.stats.results.measure_schemas import (
    ArmSummary,
    HeterogeneityTest,
    NumberNeeded,
    PeopleTreated,
)

_NO_DIFFERENCE = 1e-9


def planning_delay_cdf(found: Findings, seen: int, extrapolation: Extrapolation) -> Floats:
    """Estimate the delays as a plan does, but over all strata, as (delay, arm)."""
    pooled = as_one_stratum(found.tally)
    delay_cdf = estimate_delay_cdf(
        pooled.enrolled[:seen], pooled.arrivals[:seen], found.design.horizon, extrapolation
    )
    return delay_cdf[..., 0, 0]


def arm_summaries(found: Findings, delay_cdf: Floats, seen: int) -> dict[str, ArmSummary]:
    """`delay_cdf` is (delay, arm), from the first `seen` stages."""
    design = found.design
    tally = found.tally
    means = found.analysis.standardised_means()
    means = as_risks(means) if design.outcome.kind.mean_is_risk else means + tally.origin
    compared = [found.analysis.overall(arm).has_estimate.item() for arm in design.treatments]
    return {
        name: ArmSummary(
            enrolled=int(tally.enrolled[:, arm].sum()),
            observed=int(tally.observed[:, arm].sum()),
            **_crude(tally, arm),
            standardised_mean=means[arm, 0] if [any(compared), *compared][arm] else None,
            delay_cdf=delay_cdf[:, arm].tolist(),
            extrapolated_from=seen if seen < design.horizon else None,
        )
        for arm, name in enumerate(design.arms)
    }


def _crude(tally: Tally, arm: int) -> dict[str, float | None]:
    moments = tally.moments()
    counts, means, squares = (x[arm, :, 0] for x in (moments.count, moments.mean, moments.squares))
    if not (count := counts.sum()):
        return {}
    mean = (counts * means).sum() / count
    spread = squares.sum() + (counts * (means - mean) ** 2).sum()
    return {"mean": mean + tally.origin, "sd": sqrt(spread / (count - 1)) if count > 1 else None}


def heterogeneity_test(found: Findings) -> HeterogeneityTest:
    """With several arms: the strongest evidence among them, with Bonferroni's allowance."""
    design = found.design
    tests = {
        arm: compare_strata(found.tally.of_comparison(arm), found.side_analysis.by_stratum(arm))
        for arm in design.treatments
    }
    if not (made := {arm: test for arm, test in tests.items() if test.strata.item() >= 2}):
        return HeterogeneityTest(
            strata=max(int(test.strata.item()) for test in tests.values()),
            statistic=None,
            degrees_of_freedom=None,
            p_value=None,
            finding="Effects cannot be compared between strata: that needs two strata with "
            f"{OUTCOMES_TO_COMPARE} known outcomes on each arm, and some spread.",
        )
    arm = min(made, key=lambda arm: float(f"{made[arm].p_value.item():.6g}"))
    strata, p_value = int(made[arm].strata.item()), min(len(made) * made[arm].p_value.item(), 1)
    verdict = "evidence" if p_value < design.analysis.alpha else "no clear evidence"
    finding = (
        f"There is {verdict} that the effect differs between the {strata} strata compared "
        f"({p_phrase(p_value, alpha=design.analysis.alpha)})."
    )
    if len(tests) > 1:
        finding += (
            f" That is for {design.labels[arm]}, which differs most, allowing for the number of "
            "arms."
        )
    return HeterogeneityTest(
        strata=strata,
        statistic=made[arm].statistic.item(),
        degrees_of_freedom=strata - 1,
        p_value=p_value,
        finding=finding,
    )


def number_needed(design: Design, effect: EffectEstimate) -> NumberNeeded:
    def inverted(difference: float | None) -> PeopleTreated | None:
        if difference is None or abs(difference) < _NO_DIFFERENCE:
            return None
        helps = design.benefit_sign * difference > 0
        # The published interval can reach past 1, but no treatment changes more than everyone.
        people = max(1 / abs(difference), 1)
        return PeopleTreated(people=people, direction="benefit" if helps else "harm")

    lower, upper = effect.limits or (None, None)
    worst, best = map(inverted, (lower, upper)[:: design.benefit_sign])
    estimate = inverted(effect.estimate)
    through = lower is not None and upper is not None and lower <= 0 <= upper
    if estimate:
        arm, control = design.label(effect.arm), design.labels[0]
        finding = f"With {arm} in place of {control}, there is {_one_more(estimate)}."
    elif effect.estimate is None:
        finding = "With no estimate of the effect, there is no number needed to treat."
    else:
        finding = "The arms did equally well, so the number needed to treat is infinite."
    if lower is not None:
        middle = ", through no difference," if through and best and worst else ""
        finding += f" The interval runs from {_one_more(best)}{middle} to {_one_more(worst)}."
    return NumberNeeded(
        arm=effect.arm,
        versus=effect.versus,
        estimate=estimate,
        best=best,
        worst=worst,
        through_infinity=through,
        finding=finding,
    )


def _one_more(treated: PeopleTreated | None) -> str:
    if treated is None:
        return "no difference"
    outcome = "good" if treated.direction == "benefit" else "bad"
    return f"one more {outcome} outcome for every {figure(treated.people)} treated"
