"""What a size review finds."""

from pydantic import BaseModel, Field

from app.common.requests.model import is_absent
from app.stats.core.schemas import Note


class PooledFigures(BaseModel):
    """What a review went by, on all arms together. It has those of the outcome's type."""

    outcomes: int = Field(description="The people whose outcome, or follow-up, counts.")
    waiting: int = Field(description="The people whose outcome is still to come or to count.")
    lost: int = Field(description="The people who left, or are long overdue, before it came.")
    dropout: float = Field(description="The share who are expected to be lost in the end.")
    sd: float | None = Field(
        default=None,
        exclude_if=is_absent,
        description="After the strata and baseline variables, and with what the readouts tell of "
        "the people who have no outcome.",
    )
    risk: float | None = Field(
        default=None,
        exclude_if=is_absent,
        description="The chance of a 1, or that of the event within `follow_up_days`.",
    )
    shares: dict[str, float] | None = Field(
        default=None, exclude_if=is_absent, description="Of each level of a scale."
    )
    events: int | None = Field(default=None, exclude_if=is_absent)
    rate_per_year: float | None = Field(default=None, exclude_if=is_absent)
    dispersion: float | None = Field(default=None, exclude_if=is_absent)
    follow_up_days: float | None = Field(
        default=None, exclude_if=is_absent, description="How long each person is to be followed."
    )
    explained: float | None = Field(
        default=None,
        exclude_if=is_absent,
        description="The share of the variance that the strata and baseline variables explain.",
    )
    won_back: float | None = Field(
        default=None,
        exclude_if=is_absent,
        description="The share of the cost of dropout that the readouts win back.",
    )


class NeededSize(BaseModel):
    needed: int = Field(description="The people to enrol in all, with those enrolled already.")
    events_needed: int | None = Field(
        default=None, exclude_if=is_absent, description="For a hazard ratio, on all arms together."
    )
    effect: float = Field(description="The treatment against the control, on the measure's scale.")
    measure: str
    power: float = Field(description="That of each treatment's comparison with the control.")
    comparison_alpha: float = Field(
        description="The two-sided level of each comparison, which allows for the number of arms."
    )
    looks_factor: float = Field(
        description="How many times larger the looks that are still to come make the trial. It is "
        "1 without a stopping rule."
    )
    outside_comparison: int = Field(
        description="Of `needed`, the places that went to an arm since dropped, or were filled "
        "before an arm was added. It goes by the design's ratio, and not by anybody's arm."
    )
    is_thin: bool = Field(description="The data are too few to justify a smaller trial.")
    pooled: PooledFigures
    notes: list[Note]
