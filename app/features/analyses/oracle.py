"""The oracle as a document."""

from app.stats.design.design import Design
from app.stats.methods.interface import Oracle
from app.stats.results import notes
from app.stats.results.schemas import OracleResult, StratumPlan, planned_stages


def describe_oracle(design: Design, oracle: Oracle) -> OracleResult:
    conditions = [(oracle.out_of_reach, notes.OUT_OF_REACH), (oracle.unsolved, notes.UNSOLVED)]
    return OracleResult(
        variance=oracle.variance,
        bound=oracle.bound,
        failure_rate=oracle.failure_rate,
        strata=[
            StratumPlan(covariates=covariates, plan=planned_stages(design, 1, plan))
            for covariates, plan in zip(design.strata, oracle.plan.transpose(2, 0, 1), strict=True)
        ],
        notes=[note for applies, note in conditions if applies],
    )
