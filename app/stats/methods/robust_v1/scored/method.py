"""The robust method, for a design whose analysis scores each person."""

from dataclasses import replace

from app.stats.arrays import Floats
from app.stats.core.effect import Analysis
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.interface import FittingCost
from app.stats.methods.robust_v1.method import RobustMethod
from app.stats.methods.robust_v1.planning import PlanningAnalysis, estimate_delays
from app.stats.methods.robust_v1.scored.analysis import ScoredAnalysis
from app.stats.methods.robust_v1.scored.findings import scored_findings
from app.stats.methods.robust_v1.scored.planning import (
    basis_from_rates,
    basis_from_scores,
    delays_with_readouts,
)
from app.stats.methods.shared.parts import Findings, RemainingPlan


class ScoredMethod(RobustMethod):
    def needs_people(self, design: Design) -> bool:
        return True

    def analyse(self, design: Design, tally: Tally) -> Analysis:
        return tally.analysed(design, ScoredAnalysis)

    def planning_basis(
        self, design: Design, tally: Tally, analysis: Analysis
    ) -> tuple[PlanningAnalysis, Floats]:
        assert isinstance(analysis, ScoredAnalysis), "it is this method's own analysis"
        if design.outcome.kind.is_followed:
            return basis_from_rates(design, tally, analysis)
        basis = basis_from_scores(design, tally, analysis)
        return basis, delays_with_readouts(design, tally, analysis)

    def remaining_plan(self, findings: Findings, past_probabilities: Floats) -> RemainingPlan:
        remaining = super().remaining_plan(findings, past_probabilities)
        if not findings.design.readouts:
            return remaining
        # The plan counts what the readouts tell too, but an interim shows the outcome's own delays.
        return replace(remaining, delay_cdf=estimate_delays(findings.design, findings.tally))

    def findings(self, design: Design, tally: Tally) -> Findings:
        findings = super().findings(design, tally)
        assert isinstance(findings.analysis, ScoredAnalysis), "it is this method's own analysis"
        return replace(findings, scored=scored_findings(design, tally, findings.analysis))

    def fitting_cost(self, design: Design, level_counts: tuple[int, ...]) -> FittingCost:
        """Estimate the memory and the time roughly. The memory sets the size of a batch."""
        comparisons = len(design.treatments)
        readouts = len(design.readouts)
        variables = len(level_counts) + 1 + readouts
        columns = 2 * len(design.stages) + len(design.strata) + sum(level_counts) + variables
        levels = len(design.outcome.levels or ())
        fits = 1.0
        if design.analysis.stopping is not None:
            fits += design.horizon
        elif design.allocation.adapts:
            fits += len(design.stages) / 2

        fit_work = design.size * (100 + 10 * variables**2) + columns**3 + 200 * levels**2
        fits *= 1 + readouts
        trial_work = fits * comparisons * fit_work
        batch_work = fits * comparisons * (1e6 + 3e4 * columns)
        if design.allocation.objective == "failures":
            trial_work += 1e4 * len(design.arms) * len(design.strata) * len(design.stages) ** 2
            batch_work += 5e7 * len(design.stages)
        largest_array = max((4 + readouts) * design.size * comparisons, columns**2, 2 * levels**2)
        return FittingCost(largest_array, trial_work, batch_work)
