"""The robust method as the interface asks for it."""

from app.stats.arrays import Floats
from app.stats.core.baseline_sums import terms_for
from app.stats.core.effect import Analysis, effect_estimates
from app.stats.core.population import Population
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.interface import FittingCost, NextStage, Oracle
from app.stats.methods.robust_v1.analysis import RobustAnalysis
from app.stats.methods.robust_v1.capabilities import CAPABILITIES
from app.stats.methods.robust_v1.planning import best_plan_known, estimate_delays, plan_stages
from app.stats.methods.robust_v1.prospects import robust_prospects
from app.stats.methods.shared.method import TalliedMethod
from app.stats.methods.shared.parts import Findings, RemainingPlan
from app.stats.methods.shared.truth import TrueParameters
from app.stats.results.check_schemas import EstimatorResult

_IF_DRIFTING = (
    "The analysis compares the arms within stages, so drift that they share does not bias it. If "
    "the effect itself changed, the estimate is an average over the stages."
)


class RobustMethod(TalliedMethod):
    version = 1
    capabilities = CAPABILITIES

    def plan(self, design: Design, tally: Tally, used: Floats) -> NextStage:
        analysis, delay_cdf = RobustAnalysis(design, tally), estimate_delays(design, tally)
        plan = plan_stages(design, tally, analysis, delay_cdf, used)
        fallbacks = {
            "thin-stratum": plan.too_soon,
            "power-out-of-reach": plan.out_of_reach,
            "plan-not-proved": plan.unsolved,
        }
        return NextStage(plan.for_every_arm(design)[0], fallbacks)

    def analyse(self, design: Design, tally: Tally) -> Analysis:
        return RobustAnalysis(design, tally)

    def fitting_cost(self, design: Design, level_counts: tuple[int, ...]) -> FittingCost:
        arms, stages, strata = len(design.arms), len(design.stages), len(design.strata)
        terms = terms_for(level_counts)
        own, shared = arms + stages, stages + terms.size + arms
        sums = arms * strata * (stages * terms.size + len(terms.rows))
        # An interim has half the stages on average, and the last analysis counts as four fits.
        fits = 4 + stages / 2 * design.allocation.adapts
        fits += 2 * design.horizon * (design.analysis.stopping is not None)
        a_fit = strata * own * (own + shared) * (10 + (own + shared) / 2) + shared**3 + 6 * sums
        a_trial, a_batch = fits * a_fit + 2e4 * (arms - 2), fits * (5e5 + 3e4 * (own + shared))
        if design.allocation.objective == "failures":
            a_trial += (1e4 * arms * stages + 4 * a_fit / strata) * strata * stages
            a_batch += 5e7 * stages
        return FittingCost(max(strata * own * shared, shared**2, sums), a_trial, a_batch)

    def oracle(self, design: Design, population: Population, *, first_stage_equal: bool) -> Oracle:
        truth = TrueParameters.of(population)
        return best_plan_known(design, truth, first_stage_equal=first_stage_equal)

    def findings(self, design: Design, tally: Tally) -> Findings:
        analysis = RobustAnalysis(design, tally)
        estimates = [
            EstimatorResult(estimator="regression", planned=True, effect=effect)
            for arm in design.treatments
            for effect in effect_estimates(design, analysis.overall(arm), arm)
        ]
        return Findings(
            design, tally, analysis, analysis, estimates, _IF_DRIFTING, rates_by_stratum=False
        )

    def prospects(self, found: Findings, used: Floats) -> RemainingPlan:
        assert isinstance(found.analysis, RobustAnalysis), "these are this method's own findings"
        return robust_prospects(found.design, found.tally, found.analysis, used)
