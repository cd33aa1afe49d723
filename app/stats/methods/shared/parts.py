"""What a method supplies for an interim or a report."""

from dataclasses import dataclass

from app.stats.arrays import Floats
from app.stats.core.effect import Analysis
from app.stats.core.schemas import Note
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.results.check_schemas import EstimatorResult
from app.stats.results.schemas import Projected


@dataclass(frozen=True)
class Findings:
    """Of a batch of one."""

    design: Design
    tally: Tally
    analysis: Analysis
    side_analysis: Analysis
    """For risk ratios and heterogeneity, where the planned one's intervals can be too short."""
    drift_estimates: list[EstimatorResult]
    if_drifting: str
    """What drift would mean for the estimate."""
    rates_by_stratum: bool = True
    """If not, a stratum may be too small to have a rate of its own."""


@dataclass(frozen=True)
class RemainingPlan:
    """What a method makes of the stages left."""

    plan: Floats
    """(stage left, arm, stratum, 1)"""
    delay_cdf: Floats
    """(delay, arm, stratum, 1)"""
    people_left: bool
    reasons: list[str]
    """By stratum, if people are left."""
    stratum_notes: dict[int, list[Note]]
    projected: Projected
    notes: list[Note]
