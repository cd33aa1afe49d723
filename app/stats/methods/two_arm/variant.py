"""What a two-arm method supplies. All else they share."""

from dataclasses import dataclass

from app.stats.methods.two_arm.analysis.stratified import StratifiedAnalysis
from app.stats.methods.two_arm.planning.rules import PlanningRules


@dataclass(frozen=True)
class Variant:
    version: int
    rules: PlanningRules
    analysis: type[StratifiedAnalysis]
    side_analysis: type[StratifiedAnalysis]
    """For what the paper does not have: risk ratios, heterogeneity and the check on drift."""
