"""Early stopping, as interims and reports show it."""

from typing import Literal

from pydantic import BaseModel, Field

from app.common.requests.model import is_absent, is_empty
from app.stats.core.schemas import EffectEstimate, Sentence

# The rule's arrays hold positions in this list, so its order matters.
Recommendation = Literal[
    "continue", "stop_for_benefit", "stop_for_harm", "stop_for_futility", "stop_at_full_information"
]
Ending = Literal["as_planned", "at_boundary", "at_full_information", "early", "carried_on"]


class Look(BaseModel):
    """The stopping rule at one interim. It recommends; only a person stops a trial."""

    stage: int
    recommendation: Recommendation
    reason: Sentence = Field(description="In plain words.")
    outcomes: int = Field(description="The known outcomes that the look used.")
    pending: int = Field(description="The people with no outcome yet; they count for nothing.")
    events: int | None = Field(
        default=None, exclude_if=is_absent, description="For a count or a time to an event."
    )
    estimate: float | None
    z: float | None = Field(description="The normal deviate with the p-value of the planned test.")
    information: float | None = Field(description="1 over the squared standard error.")
    fraction: float = Field(description="The share of the planned information that is in hand.")
    boundary: float | None = Field(
        description="The size that z must reach, in either direction. Null if the look was skipped."
    )
    alpha_spent: float = Field(description="Two-sided, up to and including this look.")
    lower: float | None = Field(description="A repeated interval: all looks' hold at once.")
    upper: float | None
    conditional_power: float | None = Field(
        description="The chance of showing a benefit once the planned information is in. With a "
        "margin, that of showing non-inferiority."
    )
    arm: str | None = Field(
        default=None,
        exclude_if=is_absent,
        description="With more than two arms: the one whose comparison gives the figures.",
    )
    comparisons: list["Look"] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="With more than two arms: each one's own look. This look then has the advice "
        "for the whole trial, and the figures of the arm that leads.",
    )
    arms_to_drop: list[str] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="Under `drop_futile_arms`: the open arms with no reason to go on, while "
        "another has. A statistician confirms their drop by an amendment.",
    )
    dropped: bool = Field(
        default=False,
        exclude_if=is_empty,
        description="In `comparisons`: the arm has been dropped. A `continue` then means only that "
        "no boundary is reached.",
    )

    @property
    def each(self) -> list["Look"]:
        """Give each comparison's look. With two arms, that is this one."""
        return self.comparisons or [self]

    @property
    def crossed(self) -> bool:
        return self.recommendation in ("stop_for_benefit", "stop_for_harm")


class StoppingResult(BaseModel):
    """How the trial ended, and how the result allows for its looks."""

    ending: Ending = Field(
        description="`at_boundary`: stopped at the first look that crossed. `carried_on`: went on "
        "past that look. `early`: ended early with no boundary crossed."
    )
    stage: int | None = Field(description="The last stage closed at the stop; null with no stop.")
    looks: list[Look] = Field(description="As they were seen, up to the stop.")
    inference: Literal["stagewise", "repeated"] = Field(
        description="The kind of interval and p-value. A stagewise estimate is median unbiased."
    )
    final_fraction: float = Field(description="The share of the planned information at the end.")
    final_z: float | None
    final_boundary: float | None = Field(
        description="With all the alpha that was left; but for a `repeated` result of a trial that "
        "ended early, with only that of `final_fraction`."
    )
    unadjusted: EffectEstimate = Field(description="All outcomes, as if there had been no look.")
    without_pending: EffectEstimate | None = Field(
        description="From the outcomes known at the stop. Null with no stop."
    )
    with_pending: EffectEstimate | None = Field(
        description="With those that came after it too. Null with no stop."
    )
    outcomes_after_stop: int
    comparisons: list["StoppingResult"] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="With more than two arms: each one's own. The figures above are then those of "
        "the arm that leads.",
    )

    @property
    def each(self) -> list["StoppingResult"]:
        """Give each comparison's result. With two arms, that is this one."""
        return self.comparisons or [self]
