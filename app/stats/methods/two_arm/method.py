"""The class of both two-arm methods, which differ only in their planning rules and analysis."""

from dataclasses import dataclass
from typing import Literal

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
from app.stats.methods.two_arm.results.remaining_plan import describe_remaining_plan
from app.stats.results.check_schemas import EstimatorResult


@dataclass(frozen=True)
class TwoArmMethod(TalliedMethod):
    version: int
    capabilities: MethodCapabilities
    rules: PlanningRules
    analysis: type[StratifiedAnalysis]
    side_analysis: type[StratifiedAnalysis]
    """It serves what the paper does not have: risk ratios, heterogeneity and the check on drift."""

    def plan(self, design: Design, tally: Tally, past_probabilities: Floats) -> NextStage:
        interim = plan_interim(self.rules, design, tally, _of_treatment(past_probabilities))
        variances = interim.variances
        plan = interim.plan
        fallbacks = {
            "thin-stratum": variances.thin,
            "no-spread": variances.flat,
            "power-out-of-reach": plan.out_of_reach & ~variances.held.all(axis=0),
            "plan-not-proved": plan.unsolved,
        }
        return NextStage(by_arm(plan.probabilities[:1])[0], fallbacks)

    def analyse(self, design: Design, tally: Tally) -> Analysis:
        return tally.analysed(design, self.analysis)

    def fitting_cost(self, design: Design, level_counts: tuple[int, ...]) -> FittingCost:
        return FittingCost()

    def oracle(self, design: Design, population: Population, *, first_stage_equal: bool) -> Oracle:
        truth = TrueParameters.of(population)
        return best_possible(self.rules, design, truth, first_stage_equal=first_stage_equal)

    def findings(self, design: Design, tally: Tally) -> Findings:
        pooled = _estimate_with("pooled", self.analysis, design, tally)
        adjusted = _estimate_with("stage_adjusted", self.side_analysis, design, tally)
        return Findings(
            design=design,
            tally=tally,
            analysis=self.analysis(design, tally),
            side_analysis=self.side_analysis(design, tally),
            drift_estimates=[pooled, adjusted],
            drift_advice=_drift_advice(design, pooled, adjusted),
        )

    def remaining_plan(self, findings: Findings, past_probabilities: Floats) -> RemainingPlan:
        return describe_remaining_plan(
            self.rules,
            findings.design,
            findings.tally,
            analysis=self.analysis(findings.design, findings.tally),
            past_probabilities=_of_treatment(past_probabilities),
        )


def _of_treatment(plan: Floats) -> Floats:
    """Keep only the treatment's probabilities, which are all that two-arm planning works with."""
    return plan[:, 1]


def _estimate_with(
    estimator: Literal["pooled", "stage_adjusted"],
    analysis: type[StratifiedAnalysis],
    design: Design,
    tally: Tally,
) -> EstimatorResult:
    """Estimate the effect as if the design had named this estimator."""
    analysis_spec = design.analysis.model_copy(update={"estimator": estimator})
    changed_design = design.model_copy(update={"analysis": analysis_spec})
    [effect] = effect_estimates(design, analysis(changed_design, tally).overall())
    is_planned = estimator == design.analysis.estimator
    return EstimatorResult(estimator=estimator, planned=is_planned, effect=effect)


def _drift_advice(design: Design, pooled: EstimatorResult, adjusted: EstimatorResult) -> str:
    if design.stage_adjusted:
        advice = (
            "The planned estimate is the stage-adjusted one, which drift common to both arms does "
            "not bias."
        )
    else:
        advice = (
            "The planned estimate is the pooled one, which drift biases when the allocation "
            "changes between stages. Report both."
        )
    return (
        f"The pooled estimate is {figure(pooled.effect.shown_estimate)} and the stage-adjusted one "
        f"{figure(adjusted.effect.shown_estimate)}. {advice}"
    )
