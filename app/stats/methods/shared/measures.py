"""Arm summaries, heterogeneity, the risk ratio and the number needed to treat."""

from math import sqrt

import numpy as np
from scipy.special import ndtri

from app.common.wording import figure, p_phrase
from app.stats.core.delays import estimate_delay_cdf
from app.stats.core.schemas import EffectEstimate, Note
from app.stats.core.student import t_from_z
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.design.specs import Extrapolation
from app.stats.methods.shared.effect_measures import (
    OUTCOMES_TO_COMPARE,
    as_one_stratum,
    as_risks,
    compare_strata,
    risk_ratio_limits,
)
from app.stats.methods.shared.parts import Findings
from app.stats.results.measure_schemas import (
    ArmSummary,
    HeterogeneityTest,
    NumberNeeded,
    PeopleTreated,
    RiskRatio,
)

_NO_DIFFERENCE = 1e-9

NO_CONTROL_EVENTS = Note(
    code="risk-ratio-unbounded",
    detail="The control arm's estimated chance of a 1 is 0, so the risk ratio has no estimate and "
    "no upper limit.",
)


def arm_summaries(
    found: Findings, seen: int, extrapolation: Extrapolation
) -> dict[str, ArmSummary]:
    """The delay curves are from the first `seen` stages."""
    design, tally, pooled = found.design, found.tally, as_one_stratum(found.tally)
    delay_cdf = estimate_delay_cdf(
        pooled.enrolled[:seen], pooled.arrivals[:seen], design.horizon, extrapolation
    )
    means = found.analysis.standardised_means()
    means = as_risks(means) if design.binary else means + tally.origin
    compared = [found.analysis.overall(arm).has_estimate.item() for arm in design.treatments]
    return {
        name: ArmSummary(
            enrolled=int(tally.enrolled[:, arm].sum()),
            observed=int(tally.observed[:, arm].sum()),
            **_crude(tally, arm),
            standardised_mean=means[arm, 0] if [any(compared), *compared][arm] else None,
            delay_cdf=delay_cdf[:, arm, 0, 0].tolist(),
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
    which = (
        f" That is for {design.labels[arm]}, which differs most, allowing for the number of arms."
    )
    return HeterogeneityTest(
        strata=strata,
        statistic=made[arm].statistic.item(),
        degrees_of_freedom=strata - 1,
        p_value=p_value,
        finding=f"There is {verdict} that the effect differs between the {strata} strata compared "
        f"({p_phrase(p_value)}).{which * (len(tests) > 1)}",
    )


def risk_ratio(found: Findings, arm: int, boundary: float | None) -> RiskRatio:
    """With a stopping rule, the final `boundary` takes the place of the usual quantile."""
    design, pair, included = found.design, found.tally.of_comparison(arm), found.analysis.included
    if not found.rates_by_stratum:
        pair, included = as_one_stratum(pair), included[:1]
    risks = as_risks(found.analysis.standardised_means()[[0, arm]])
    control, treated = risks[:, 0].tolist()
    # The published variance is 0 where an arm has no event, which would give too short an interval.
    effect = found.side_analysis.overall(arm)
    z = np.array([boundary or -ndtri(design.analysis.alpha / 2)])
    limits = risk_ratio_limits(pair, included, risks, effect.se, t_from_z(z, effect.freedom))
    lower, inverse_upper = (limit.item() for limit in limits)
    known = effect.has_interval.item()
    return RiskRatio(
        arm=design.arms[arm],
        versus=design.arms[0],
        event="good" if design.benefit_sign > 0 else "bad",
        estimate=treated / control if control and effect.has_estimate.item() else None,
        lower=lower if known else None,
        upper=1 / inverse_upper if known and inverse_upper > _NO_DIFFERENCE**4 else None,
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
