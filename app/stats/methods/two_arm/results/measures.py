"""Arm summaries, heterogeneity, the risk ratio and the number needed to treat."""

import numpy as np
from scipy.special import ndtri

from app.common.wording import figure, p_phrase
from app.stats.core.arrays import total
from app.stats.core.delays import estimate_delay_cdf
from app.stats.core.schemas import EffectEstimate, Note
from app.stats.core.student import t_from_z
from app.stats.core.tally import Tally
from app.stats.design.design import Design, Extrapolation
from app.stats.methods.two_arm.analysis.effect_measures import (
    OUTCOMES_TO_COMPARE,
    as_risks,
    compare_strata,
    risk_ratio_limits,
    standardised_means,
)
from app.stats.methods.two_arm.analysis.stratified import StratifiedAnalysis
from app.stats.methods.two_arm.variant import Variant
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
    design: Design,
    tally: Tally,
    analysis: StratifiedAnalysis,
    seen: int,
    extrapolation: Extrapolation,
) -> dict[str, ArmSummary]:
    """The delay curves are from the first `seen` stages."""
    enrolled, arrivals = (total(x[:seen], 2)[:, :, None] for x in (tally.enrolled, tally.arrivals))
    delay_cdf = estimate_delay_cdf(enrolled, arrivals, design.horizon, extrapolation)
    means = standardised_means(tally, analysis)
    means = as_risks(means) if design.binary else means + tally.origin
    return {
        name: ArmSummary(
            enrolled=int(tally.enrolled[:, arm].sum()),
            observed=int(tally.observed[:, arm].sum()),
            standardised_mean=means[arm, 0] if analysis.included.any() else None,
            delay_cdf=delay_cdf[:, arm, 0, 0].tolist(),
            extrapolated_from=seen if seen < design.horizon else None,
        )
        for arm, name in enumerate(design.arms)
    }


def heterogeneity_test(variant: Variant, design: Design, tally: Tally) -> HeterogeneityTest:
    found = compare_strata(tally, variant.side_analysis(design, tally).by_stratum())
    strata, p_value = int(found.strata.item()), found.p_value.item()
    if strata < 2:
        return HeterogeneityTest(
            strata=strata,
            statistic=None,
            degrees_of_freedom=None,
            p_value=None,
            finding="Effects cannot be compared between strata: that needs two strata with "
            f"{OUTCOMES_TO_COMPARE} known outcomes on each arm, and some spread.",
        )
    verdict = "evidence" if p_value < design.analysis.alpha else "no clear evidence"
    return HeterogeneityTest(
        strata=strata,
        statistic=found.statistic.item(),
        degrees_of_freedom=strata - 1,
        p_value=p_value,
        finding=f"There is {verdict} that the effect differs between the {strata} strata compared "
        f"({p_phrase(p_value)}).",
    )


def risk_ratio(
    variant: Variant,
    design: Design,
    tally: Tally,
    analysis: StratifiedAnalysis,
    boundary: float | None,
) -> RiskRatio:
    """With a stopping rule, the final `boundary` takes the place of the usual quantile."""
    risks = as_risks(standardised_means(tally, analysis))
    control, treated = risks[:, 0].tolist()
    # The published variance is 0 where an arm has no event, which would give too short an interval.
    effect = variant.side_analysis(design, tally).overall()
    z = np.array([boundary or -ndtri(design.analysis.alpha / 2)])
    limits = risk_ratio_limits(
        tally, analysis.included, risks, effect.se, t_from_z(z, effect.freedom)
    )
    lower, inverse_upper = (limit.item() for limit in limits)
    known = effect.has_interval.item()
    return RiskRatio(
        arm=design.arms[1],
        versus=design.arms[0],
        event="good" if design.benefit_sign > 0 else "bad",
        estimate=treated / control if control else None,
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
        finding = f"With {effect.arm} in place of {effect.versus}, there is {_one_more(estimate)}."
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
