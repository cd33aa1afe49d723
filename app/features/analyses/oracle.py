"""The reply that describes an oracle: the plan that would be best if the scenario were known."""

from app.stats.design.design import Design
from app.stats.methods.interface import Oracle
from app.stats.results import notes
from app.stats.results.schemas import OracleResult, StratumPlan, planned_stages


def describe_oracle(design: Design, oracle: Oracle) -> OracleResult:
    # The plan is (stage, arm, stratum).
    plan_by_stratum = oracle.plan.transpose(2, 0, 1)
    strata = [
        StratumPlan(covariates=covariates, plan=planned_stages(design, 1, plan))
        for covariates, plan in zip(design.strata, plan_by_stratum, strict=True)
    ]
    oracle_notes = []
    if oracle.out_of_reach:
        oracle_notes.append(notes.POWER_OUT_OF_REACH)
    if oracle.unsolved:
        oracle_notes.append(notes.PLAN_NOT_PROVED)
    return OracleResult(
        variance=oracle.variance,
        bound=oracle.bound,
        failure_rate=oracle.failure_rate,
        strata=strata,
        notes=oracle_notes,
    )
