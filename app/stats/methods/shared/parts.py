"""What a method supplies for an interim or a report."""

from dataclasses import dataclass

from app.stats.arrays import Floats
from app.stats.core.effect import Analysis
from app.stats.core.schemas import EffectEstimate, Note
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.results.check_schemas import EstimatorResult, HazardsCheck
from app.stats.results.readout_schemas import ReadoutResults
from app.stats.results.schemas import Projected
from app.stats.results.survival_schemas import LogRankTest, SurvivalCurve


@dataclass(frozen=True)
class ScoredFindings:
    """What an analysis that scores each person has to show besides its effects."""

    other_measures: list[EffectEstimate]
    curves: dict[int, SurvivalCurve]
    """They are by the arm's number, for a time to an event."""
    log_rank: list[LogRankTest]
    proportional_hazards: HazardsCheck | None
    readouts: ReadoutResults | None
    notes: list[Note]
    """They say why a comparison has no estimate."""


NOTHING_SCORED = ScoredFindings(
    other_measures=[], curves={}, log_rank=[], proportional_hazards=None, readouts=None, notes=[]
)


@dataclass(frozen=True)
class Findings:
    """What a method makes of one trial's outcomes. The tally is a batch of one."""

    design: Design
    tally: Tally
    analysis: Analysis
    """The planned analysis."""
    side_analysis: Analysis
    """It serves risk ratios and heterogeneity, where the planned intervals can be too short."""
    drift_estimates: list[EstimatorResult]
    """The estimates that are shown beside the check on drift."""
    drift_advice: str
    """It says what drift would mean for the estimate."""
    rates_by_stratum: bool = True
    """It is False if the analysis keeps strata that are too small to have rates of their own."""
    scored: ScoredFindings = NOTHING_SCORED


@dataclass(frozen=True)
class RemainingPlan:
    """What a method makes of one trial's remaining stages."""

    plan: Floats
    """It is (stage left, arm, stratum, 1)."""
    delay_cdf: Floats
    """It is (delay, arm, stratum, 1)."""
    people_left: bool
    """It says whether anybody is still to be enrolled."""
    reasons: list[str]
    """Why each stratum gets its probabilities, if the design adapts and people are left."""
    stratum_notes: dict[int, list[Note]]
    projected: Projected
    notes: list[Note]
