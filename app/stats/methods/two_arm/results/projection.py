"""The precision and power that a two-arm trial is heading for."""

from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.shared.effect_measures import included_shares
from app.stats.methods.shared.projection import projected
from app.stats.methods.two_arm.analysis import StratifiedAnalysis
from app.stats.methods.two_arm.planning.interim import Projection
from app.stats.results.schemas import Projected


def describe_projection(
    design: Design,
    tally: Tally,
    analysis: StratifiedAnalysis,
    projection: Projection,
    *,
    people: float,
) -> Projected:
    """Project the trial's end, at which it will have this many people."""
    if not projection.covered.any():
        return Projected()
    strata = analysis.by_stratum()
    shares = included_shares(tally, analysis.included & projection.covered)
    overall = analysis.overall()
    return projected(
        design,
        planned_variance=projection.planned.item(),
        equal_variance=projection.equal.item(),
        between_strata=analysis.between_strata(shares, strata.estimate, strata.se**2).item(),
        people=people,
        estimate=overall.estimate.item() if overall.has_estimate.item() else None,
    )
