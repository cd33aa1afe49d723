"""The precision and power that the trial is heading for."""

from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.shared.effect_measures import included_shares
from app.stats.methods.shared.projection import projected
from app.stats.methods.two_arm.analysis import StratifiedAnalysis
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
    variances, overall = (projection.planned.item(), projection.equal.item()), now.overall()
    seen = overall.estimate.item() if overall.has_estimate.item() else None
    return projected(design, variances, between, people, seen)
