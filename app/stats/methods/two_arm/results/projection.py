"""The precision and power that the trial is heading for."""

from math import sqrt

from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.shared.aims import named_effect, power_for
from app.stats.methods.shared.effect_measures import included_shares
from app.stats.methods.two_arm.analysis.stratified import StratifiedAnalysis
from app.stats.methods.two_arm.planning.interim import Projection
from app.stats.results.schemas import Projected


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
    overall = now.overall()
    seen = (overall.estimate.item(), "estimate") if overall.has_estimate.item() else (None, None)
    effect, source = named_effect(design) or seen
    return Projected(
        variance=planned,
        equal_allocation_variance=equal,
        se=se,
        equal_allocation_se=equal_se,
        effect=effect,
        effect_source=source,
        power=power_for(design, effect, se),
        equal_allocation_power=power_for(design, effect, equal_se),
    )
