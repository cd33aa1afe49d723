"""The robust method as the interface asks for it."""

from functools import partial

import numpy as np

from app.stats.arrays import Floats, all_of
from app.stats.core.baseline_sums import terms_for
from app.stats.core.effect import Analysis, effect_estimates
from app.stats.core.population import Population
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.interface import FittingCost, NextStage, Oracle
from app.stats.methods.robust_v1.analysis import RobustAnalysis
from app.stats.methods.robust_v1.capabilities import CAPABILITIES
from app.stats.methods.robust_v1.planning import (
    PlanningAnalysis,
    estimate_delays,
    oracle_plan,
    plan_stages,
)
from app.stats.methods.robust_v1.remaining_plan import describe_remaining_plan
from app.stats.methods.shared.method import TalliedMethod
from app.stats.methods.shared.parts import Findings, RemainingPlan
from app.stats.methods.shared.truth import TrueParameters
from app.stats.results.check_schemas import EstimatorResult

DRIFT_ADVICE = (
    "The analysis compares the arms within stages, so drift that they share does not bias it. If "
    "the effect itself changed, the estimate is an average over the stages."
)


class RobustMethod(TalliedMethod):
    version = 1
    capabilities = CAPABILITIES

    def plan(self, design: Design, tally: Tally, past_probabilities: Floats) -> NextStage:
        analysis, delay_cdf = self.planning_basis(design, tally, self.analyse(design, tally))
        plan_for = partial(
            plan_stages,
            design,
            tally,
            analysis,
            delay_cdf=delay_cdf,
            past_probabilities=past_probabilities,
        )
        plan = plan_for(arms=design.open_arms(tally.stage + 1))
        probabilities = plan.for_every_arm(design)[0]
        if tally.own_openings:
            # Simulated trials have each dropped arms of their own, so each set of arms gets a plan.
            is_open = tally.own_openings.is_open[tally.stage]
            for open_arms in np.unique(is_open, axis=1).T:
                of_these_arms = plan_for(arms=np.flatnonzero(open_arms).tolist())
                has_them = all_of(is_open == open_arms[:, None])
                np.copyto(probabilities, of_these_arms.for_every_arm(design)[0], where=has_them)

        fallbacks = {
            "thin-stratum": plan.too_soon,
            "power-out-of-reach": plan.out_of_reach,
            "plan-not-proved": plan.unsolved,
        }
        return NextStage(probabilities, fallbacks)

    def planning_basis(
        self, design: Design, tally: Tally, analysis: Analysis
    ) -> tuple[PlanningAnalysis, Floats]:
        """Give what a plan goes by, and the delay curves as (delay, arm, stratum, batch)."""
        assert isinstance(analysis, RobustAnalysis), "it is this method's own analysis"
        return analysis, estimate_delays(design, tally)

    def analyse(self, design: Design, tally: Tally) -> Analysis:
        return tally.analysed(design, RobustAnalysis)

    def fitting_cost(self, design: Design, level_counts: tuple[int, ...]) -> FittingCost:
        """Estimate the memory and the time roughly. The memory sets the size of a batch."""
        arms = len(design.arms)
        stages = len(design.stages)
        strata = len(design.strata)
        baseline = terms_for(level_counts)
        local_terms = arms + stages
        shared_terms = stages + baseline.size + arms
        terms = local_terms + shared_terms
        baseline_sums = arms * strata * (stages * baseline.size + len(baseline.rows))

        # The last analysis counts as four fits, and an interim has half the stages on average.
        fits = 4.0
        if design.allocation.adapts:
            fits += stages / 2
        if design.analysis.stopping is not None:
            fits += 2 * design.horizon
        eliminating_strata = strata * local_terms * terms * (10 + terms / 2)
        fit_work = eliminating_strata + shared_terms**3 + 6 * baseline_sums
        trial_work = fits * fit_work + 2e4 * (arms - 2)
        batch_work = fits * (5e5 + 3e4 * terms)
        if design.allocation.objective == "failures":
            trial_work += (1e4 * arms * stages + 4 * fit_work / strata) * strata * stages
            batch_work += 5e7 * stages
        largest_array = max(strata * local_terms * shared_terms, shared_terms**2, baseline_sums)
        return FittingCost(largest_array, trial_work, batch_work)

    def oracle(self, design: Design, population: Population, *, first_stage_equal: bool) -> Oracle:
        truth = TrueParameters.of(population)
        return oracle_plan(design, truth, first_stage_equal=first_stage_equal)

    def findings(self, design: Design, tally: Tally) -> Findings:
        analysis = self.analyse(design, tally)
        estimates = []
        for arm in design.treatments:
            [effect] = effect_estimates(design, analysis.overall(arm), arm)
            estimates.append(EstimatorResult(estimator="regression", planned=True, effect=effect))
        return Findings(
            design=design,
            tally=tally,
            analysis=analysis,
            side_analysis=analysis,
            drift_estimates=estimates,
            drift_advice=DRIFT_ADVICE,
            rates_by_stratum=False,
        )

    def remaining_plan(self, findings: Findings, past_probabilities: Floats) -> RemainingPlan:
        design = findings.design
        tally = findings.tally
        analysis, delay_cdf = self.planning_basis(design, tally, findings.analysis)
        return describe_remaining_plan(
            design, tally, analysis, delay_cdf=delay_cdf, past_probabilities=past_probabilities
        )
