"""The interim, the report and the oracle, as the API returns them."""

from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, Field

from app.common.requests.model import is_absent, is_empty
from app.stats.arrays import Floats
from app.stats.core.schemas import EffectEstimate as EffectEstimate
from app.stats.core.schemas import Note as Note
from app.stats.core.schemas import Sentence
from app.stats.design.design import Design
from app.stats.design.strata import Covariates
from app.stats.results.check_schemas import Checks
from app.stats.results.measure_schemas import (
    ArmSummary,
    HeterogeneityTest,
    NumberNeeded,
    OutcomeCounts,
    RiskRatio,
)
from app.stats.results.readout_schemas import ReadoutResults
from app.stats.results.side_schemas import PerProtocol, SecondaryResult
from app.stats.results.survival_schemas import LogRankTest
from app.stats.stopping.schemas import Look as Look
from app.stats.stopping.schemas import StoppingResult

Probabilities = dict[str, float]
"""Each arm's probability, by the arm's name."""
EffectSource = Literal["keep_power", "futility_effect", "estimate"]


def arm_probabilities(design: Design, chances: Sequence[float]) -> Probabilities:
    """Name each arm's probability, rounded so that 1 - 0.9 reads 0.1.

    Assignments use the unrounded value.
    """
    chances = design.chances_of_every_arm(chances)
    return {arm: round(chance, 15) for arm, chance in zip(design.arms, chances, strict=True)}


class ArmEstimates(OutcomeCounts):
    enrolled: int
    observed: int = Field(description="The outcomes known.")
    mean: float | None = Field(
        description="Null if no outcome is known, and for a scale, a count or a time to an event."
    )
    sd: float | None = Field(description="With divisor n. Null where the mean is.")
    delay_cdf: list[float] = Field(
        description="The chance that an outcome arrives within 0, 1, 2... stages. Entries from "
        "the interim's stage number on are extrapolated. Empty for a count or a time to an event."
    )


class PlannedStage(BaseModel):
    stage: int
    probabilities: Probabilities


def planned_stages(design: Design, first_stage: int, plan: Floats) -> list[PlannedStage]:
    """List the stages of one stratum's plan, from its (stage, arm) probabilities."""
    return [
        PlannedStage(stage=stage, probabilities=arm_probabilities(design, chances))
        for stage, chances in enumerate(plan.tolist(), first_stage)
    ]


class StratumInterim(BaseModel):
    covariates: Covariates
    arms: dict[str, ArmEstimates]
    probabilities: Probabilities | None = Field(
        description="For the next stage. Null if no enrolling stage is left."
    )
    reason: Sentence = Field(description="Why those probabilities, in plain words.")
    plan: list[PlannedStage] = Field(description="Only the first is used; later interims replan.")
    notes: list[Note]


class Projected(BaseModel):
    """What the final estimate is expected to be like. All null while too little is known.

    They are always null for a count or a time to an event, since they would rest on a guess of how
    long the trial will run. For a ratio, the variance and `se` are those of its logarithm.
    With several arms, a variance is the mean over the comparisons, and the rest follows from that.
    """

    variance: float | None = Field(
        default=None, description="N times its variance within strata, under the plan."
    )
    equal_allocation_variance: float | None = Field(
        default=None, description="With equal shares in every stage left."
    )
    se: float | None = Field(default=None, description="Its standard error under the plan.")
    equal_allocation_se: float | None = None
    effect: float | None = Field(default=None, description="The effect that the power is for.")
    effect_source: EffectSource | None = Field(
        default=None, description="The design's field that names it, or else the current estimate."
    )
    power: float | None = Field(
        default=None,
        description="Of one two-sided test at the end, not given the results so far. With a "
        "margin, of showing non-inferiority.",
    )
    equal_allocation_power: float | None = None


class Interim(BaseModel):
    """What was known when a stage closed, and the plan made from it."""

    stage: int = Field(description="The stage that closed.")
    effects: list[EffectEstimate] = Field(
        description="From the outcomes in hand, with no allowance for looking more than once."
    )
    other_measures: list[EffectEstimate] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="The same comparisons by the outcome's other measures, with no allowance for "
        "looks or for the number of arms.",
    )
    log_rank: list[LogRankTest] = Field(default_factory=list, exclude_if=is_empty)
    arms: dict[str, ArmSummary]
    strata: list[StratumInterim]
    projected: Projected
    stopping: Look | None = Field(
        description="Null if the design has no stopping rule, or the trial was already stopped."
    )
    checks: Checks
    notes: list[Note]
    method_version: int
    readouts: ReadoutResults | None = Field(default=None, exclude_if=is_absent)
    secondary: dict[str, SecondaryResult] = Field(
        default_factory=dict,
        exclude_if=is_empty,
        description="For records. A live trial has them in its closed report.",
    )
    per_protocol: PerProtocol | None = Field(
        default=None, exclude_if=is_absent, description="Likewise, if anybody is excluded."
    )


class ArmResult(OutcomeCounts):
    enrolled: int
    observed: int
    mean: float | None


class StratumResult(BaseModel):
    covariates: Covariates
    arms: dict[str, ArmResult]
    effects: list[EffectEstimate]


class Subgroup(BaseModel):
    level: str
    arms: dict[str, ArmResult]
    effects: list[EffectEstimate]


class Interaction(BaseModel):
    """Does this arm's effect differ between the levels? Null figures mean too few outcomes."""

    arm: str
    statistic: float | None = Field(description="Cochran's Q.")
    degrees_of_freedom: int | None
    p_value: float | None = Field(description="With no allowance for the number of tests.")


class SubgroupAnalysis(BaseModel):
    """By one factor or baseline variable alone. A number is split at its median."""

    variable: str
    subgroups: list[Subgroup] = Field(
        description="Those with anybody in them. Empty if the variable has too many levels."
    )
    interactions: list[Interaction]


class Report(BaseModel):
    """The final analysis."""

    effects: list[EffectEstimate] = Field(
        description="With a stopping rule, all but `se` allow for the looks."
    )
    risk_ratios: list[RiskRatio] = Field(description="For the risk difference of a binary outcome.")
    numbers_needed_to_treat: list[NumberNeeded] = Field(description="For any risk difference.")
    other_measures: list[EffectEstimate] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="The same comparisons by the outcome's other measures, with no allowance for "
        "looks or for the number of arms.",
    )
    log_rank: list[LogRankTest] = Field(default_factory=list, exclude_if=is_empty)
    arms: dict[str, ArmSummary]
    strata: list[StratumResult] = Field(description="With no allowance for looks.")
    heterogeneity: HeterogeneityTest
    subgroups: list[SubgroupAnalysis] = Field(
        default_factory=list, exclude_if=is_empty, description="With no allowance for looks."
    )
    enrolled: int
    observed: int = Field(
        description="The outcomes that came in time, and any that `if_missing` gave."
    )
    alpha: float = Field(description="The intervals have a confidence of 1 - alpha.")
    stopping: StoppingResult | None = Field(description="Null if the design has no stopping rule.")
    checks: Checks
    notes: list[Note]
    method_version: int
    readouts: ReadoutResults | None = Field(default=None, exclude_if=is_absent)
    secondary: dict[str, SecondaryResult] = Field(
        default_factory=dict, exclude_if=is_empty, description="By the outcomes' names."
    )
    per_protocol: PerProtocol | None = Field(
        default=None, exclude_if=is_absent, description="If a deviation excludes anybody."
    )


class StratumPlan(BaseModel):
    covariates: Covariates
    plan: list[PlannedStage]


class OracleResult(BaseModel):
    """The design's plan if the scenario were known to be true."""

    variance: float = Field(description="N times the effect's variance, within strata.")
    bound: float = Field(description="The variance plus that of the effect between strata.")
    failure_rate: float | None = Field(
        description="Null unless the outcome is binary or its measure is a risk difference."
    )
    strata: list[StratumPlan]
    notes: list[Note]
