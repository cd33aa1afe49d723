"""The request for a size review, and the reply to it."""

from pydantic import BaseModel, Field

from app.common.limits import MAX_DAYS, MAX_MAGNITUDE
from app.common.requests.model import Input, is_absent
from app.stats.design.specs import USUAL_POWER
from app.stats.size_review.schemas import NeededSize


class SizeReviewOptions(Input):
    effect: float | None = Field(
        None,
        ge=-MAX_MAGNITUDE,
        le=MAX_MAGNITUDE,
        allow_inf_nan=False,
        description="The effect that the trial was planned for, on the measure's scale: a ratio "
        "for a ratio, and 0.1 for 10 points of risk. A difference may have either sign, except "
        "that with a margin it is the treatment less the control. An odds ratio or a hazard ratio "
        "is that of the whole population, which a simulation gives as `true_effect`. With baseline "
        "variables that is nearer to 1 than the scenario's own. By default, the effect in the "
        "design's `keep_power` or `futility_effect`.",
    )
    power: float | None = Field(
        None,
        ge=0.5,
        le=0.999,
        allow_inf_nan=False,
        description=f"By default, that in the design's `keep_power`, or else {USUAL_POWER}.",
    )
    follow_up_days: float | None = Field(
        None,
        ge=1,
        le=MAX_DAYS,
        allow_inf_nan=False,
        description="For a rate ratio or a hazard ratio: how long a typical person will have been "
        "followed by the end. By default, the outcome's `due_after_days`.",
    )


class OfferedAmendment(BaseModel):
    """Add an `id` and a `reason`, and send it to the trial's amendments."""

    stages: list[int] | None = Field(default=None, exclude_if=is_absent)
    follow_up_stages: int | None = Field(default=None, exclude_if=is_absent)
    planned_events: int | None = Field(default=None, exclude_if=is_absent)


class SizeReview(NeededSize):
    planned: int = Field(description="The size of the design in force.")
    enrolled: int
    amendment: OfferedAmendment | None = Field(
        description="It is null if nothing needs to change, or can. A note then says why."
    )
