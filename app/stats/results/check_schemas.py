"""The checks on what the method assumes, as interims and reports show them."""

from typing import Literal

from pydantic import BaseModel, Field

from app.common.requests.model import is_absent
from app.stats.core.schemas import EffectEstimate, Sentence


class CheckResult(BaseModel):
    tripped: bool = Field(description="If so, `finding` is among the notes too.")
    finding: Sentence = Field(description="In plain words.")


class EstimatorResult(BaseModel):
    estimator: Literal["pooled", "stage_adjusted", "regression"]
    planned: bool = Field(description="The design names this one, and it gives the result.")
    effect: EffectEstimate = Field(description="With no allowance for looks.")


class ArmMean(BaseModel):
    observed: int
    mean: float | None = Field(description="Null with no outcome.")


class CrudeMeans(BaseModel):
    observed: int
    mean: float = Field(description="Over all arms, where opposite trends cancel.")
    arms: dict[str, ArmMean]


class StageMean(CrudeMeans):
    stage: int


class DelayMean(CrudeMeans):
    delay: int


class DriftCheck(CheckResult):
    """Do outcomes change over the stages? Its note has the code `drift`."""

    p_value: float | None = Field(description="Null if the data cannot tell.")
    estimates: list[EstimatorResult]
    by_stage: list[StageMean] = Field(
        description="Crude: over all strata and delays. Empty for a scale."
    )


class DelayCheck(CheckResult):
    """Do early outcomes differ from late ones? Its note has the code `outcome-depends-on-delay`."""

    p_value: float | None = Field(description="Null if the data cannot tell.")
    by_delay: list[DelayMean] = Field(
        description="Crude: over all strata and stages. Empty for a scale."
    )


class ArmTippingPoint(BaseModel):
    missing: int = Field(
        description="The people with no outcome, in the strata analysed. If treatments have "
        "controls of their own, the control's are those of the comparison that `shift` is for."
    )
    shift: float | None = Field(
        description="How far their mean must be from that of the others in their stratum to "
        "overturn the conclusion, if only this arm's differ. Null if no possible outcomes would."
    )
    shift_in_sds: float | None = Field(description="Its size, in SDs of the outcome.")


class MissingCheck(CheckResult):
    """How different must the missing outcomes be? Its note has the code `tipping-point`."""

    significant: bool | None = Field(
        description="The conclusion; at a look, whether its boundary is crossed. Null if there is "
        "no interval."
    )
    arms: dict[str, ArmTippingPoint]
    shift_in_both: float | None = Field(
        description="The size of the shift if both arms' differ, in opposite directions."
    )


class HazardsCheck(CheckResult):
    """Does the hazard ratio change with time? Its note has the code `hazards-not-proportional`."""

    p_value: float | None = Field(
        description="Of Grambsch and Therneau's test. Of several arms, the smallest, times their "
        "number. Null if the data cannot tell."
    )


class Checks(BaseModel):
    """A check is null where it has no meaning for the design's outcome and measure."""

    drift: DriftCheck | None
    outcome_depends_on_delay: DelayCheck | None
    missing_outcomes: MissingCheck | None
    proportional_hazards: HazardsCheck | None = Field(default=None, exclude_if=is_absent)
