"""The precision and power that the trial is heading for."""

from math import sqrt

from scipy.special import ndtr, ndtri

from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.two_arm.analysis.effect_measures import included_shares
from app.stats.methods.two_arm.analysis.stratified import StratifiedAnalysis
from app.stats.methods.two_arm.planning.interim import Projection
from app.stats.results.schemas import EffectSource, Projected


def describe_projection(
    design: Design, tally: Tally, now: StratifiedAnalysis, projection: Projection, people: float
) -> Projected:
    """`people` is the size that the trial will reach."""
    if not projection.covered.any():
        return Projected()
    strata, shares = now.by_stratum(), included_shares(tally, now.included & projection.covered)
    between = now.between_strata(shares, strata.estimate, strata.se**2).item()
    planned, equal = projection.planned.item(), projection.equal.item()
    se, equal_se = (sqrt((variance + between) / people) for variance in (planned, equal))
    effect, source = _effect_to_detect(design, now)

    def power(se: float) -> float | None:
        if effect is None or not se:
            return None
        z = ndtri(design.analysis.alpha / 2)
        return float(ndtr(z + effect / se) + ndtr(z - effect / se))

    return Projected(
        variance=planned,
        equal_allocation_variance=equal,
        se=se,
        equal_allocation_se=equal_se,
        effect=effect,
        effect_source=source,
        power=power(se),
        equal_allocation_power=power(equal_se),
    )


def _effect_to_detect(
    design: Design, now: StratifiedAnalysis
) -> tuple[float | None, EffectSource | None]:
    if keep := design.allocation.keep_power:
        return design.benefit_sign * keep.effect, "keep_power"
    if (rule := design.analysis.stopping) and rule.futility_effect:
        return design.benefit_sign * rule.futility_effect, "futility_effect"
    overall = now.overall()
    return (overall.estimate.item(), "estimate") if overall.has_estimate.item() else (None, None)
