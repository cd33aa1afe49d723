"""A two-arm method, from the rules and the analysis that tell it from the other."""

from dataclasses import dataclass

from app.common.wording import figure
from app.stats.arrays import Floats, by_arm
from app.stats.core.effect import Analysis, effect_estimates
from app.stats.core.population import Population
from app.stats.core.tally import Tally
from app.stats.design.capabilities import MethodCapabilities
from app.stats.design.design import Design
from app.stats.methods.interface import FittingCost, NextStage, Oracle
from app.stats.methods.shared.method import TalliedMethod
from app.stats.methods.shared.parts import Findings, RemainingPlan
from app.stats.methods.shared.truth import TrueParameters
from app.stats.methods.two_arm.analysis import StratifiedAnalysis
from app.stats.methods.two_arm.planning.interim import plan_interim
from app.stats.methods.two_arm.planning.oracle import best_possible
from app.stats.methods.two_arm.planning.rules import PlanningRules
from app.stats.methods.two_arm.results.prospects import describe_prospects
from app.stats.results.check_schemas import EstimatorResult


@dataclass(frozen=True)
class TwoArmMethod(TalliedMethod):
    version: int
    capabilities: MethodCapabilities
    rules: PlanningRules
    analysis: type[StratifiedAnalysis]
    side_analysis: type[StratifiedAnalysis]
    """For what the paper does not have: risk ratios, heterogeneity and the check on drift."""

    def plan(self, design: Design, tally: Tally, used: Floats) -> NextStage:
        found = plan_interim(self.rules, design, tally, used[:, 1])
        variances, plan = found.variances, found.plan
        fallbacks = {
            "thin-stratum": variances.thin,
            "no-spread": variances.flat,
            "power-out-of-reach": plan.out_of_reach & ~variances.held.all(axis=0),
            "plan-not-proved": plan.unsolved,
        }
        return NextStage(by_arm(plan.probabilities[:1])[0], fallbacks)

    def analyse(self, design: Design, tally: Tally) -> Analysis:
        return self.analysis(design, tally)

    def fitting_cost(self, design: Design, level_counts: tuple[int, ...]) -> FittingCost:
        return FittingCost()

    def oracle(self, design: Design, population: Population, *, first_stage_equal: bool) -> Oracle:
        truth = TrueParameters.of(population)
        return best_possible(self.rules, design, truth, first_stage_equal=first_stage_equal)

    def findings(self, design: Design, tally: Tally) -> Findings:
        estimates = self._both_estimates(design, tally)
        pooled, adjusted = (figure(found.effect.shown_estimate) for found in estimates)
        advice = (
            "The planned estimate is the stage-adjusted one, which drift common to both arms does "
            "not bias."
            if design.stage_adjusted
            else "The planned estimate is the pooled one, which drift biases when the allocation "
            "changes between stages. Report both."
        )
        meaning = f"The pooled estimate is {pooled} and the stage-adjusted one {adjusted}. {advice}"
        analyses = self.analysis(design, tally), self.side_analysis(design, tally)
        return Findings(design, tally, *analyses, estimates, meaning)

    def prospects(self, found: Findings, used: Floats) -> RemainingPlan:
        now = self.analysis(found.design, found.tally)
        return describe_prospects(self.rules, found.design, found.tally, now, used[:, 1])

    def _both_estimates(self, design: Design, tally: Tally) -> list[EstimatorResult]:
        results = []
        for estimator, analyse in (
            ("pooled", self.analysis),
            ("stage_adjusted", self.side_analysis),
        ):
            analysis = design.analysis.model_copy(update={"estimator": estimator})
            changed = design.model_copy(update={"analysis": analysis})
            [effect] = effect_estimates(design, analyse(changed, tally).overall())
            planned = estimator == design.analysis.estimator
            results.append(EstimatorResult(estimator=estimator, planned=planned, effect=effect))
        return results
