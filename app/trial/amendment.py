"""An amendment as it is stored, and the design that results from it."""

from collections.abc import Iterable
from datetime import datetime
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

from app.common.requests.model import is_empty
from app.stats.design.design import Design
from app.stats.design.outcome import SecondarySpec
from app.trial.protocol import Protocol
from app.trial.stored_protocol import read_stored_secondary


class AmendmentTerms(BaseModel):
    """What an amendment changes, in the design's own spellings. What it leaves is null or empty."""

    model_config = ConfigDict(frozen=True)

    stages: list[int] | None
    follow_up_stages: int | None
    stage_ends: list[AwareDatetime] | None
    add_levels: dict[str, list[str]]
    drop_arm: str | None
    add_secondary: dict[str, Annotated[SecondarySpec, BeforeValidator(read_stored_secondary)]] = (
        Field(default_factory=dict, exclude_if=is_empty)
    )


class Amendment(AmendmentTerms):
    id: str
    reason: str
    made_at: datetime
    stage: int = Field(description="The stage that was open.")
    enrolled: int = Field(description="How many had been enrolled.")
    results_read: bool = Field(
        description="By the trail, someone had been shown results by arm before it was made."
    )

    @property
    def risks_the_error_rate(self) -> bool:
        """Say whether results can have swayed a change that bears on the primary result."""
        changes = (self.stages, self.follow_up_stages, self.stage_ends, self.drop_arm)
        only_adds_outcomes = not self.add_levels and all(change is None for change in changes)
        return self.results_read and not only_adds_outcomes


def amended_design(design: Design, amendment: Amendment) -> Design:
    new_sizes = amendment.model_dump(include={"stages", "follow_up_stages"}, exclude_none=True)
    dropped_after = dict(design.dropped_after)
    if amendment.drop_arm:
        dropped_after[amendment.drop_arm] = amendment.stage
    secondary = design.secondary | amendment.add_secondary
    design = design.changed(**new_sizes, dropped_after=dropped_after, secondary=secondary)
    if amendment.add_levels:
        design = design.with_levels(amendment.add_levels)
    return design


def design_in_force(
    first: Design, amendments: Iterable[Amendment], stage: int | None = None
) -> Design:
    """Give the design as it stands now or, if `stage` is given, as it stood when that closed."""
    design = first
    for amendment in amendments:
        if stage is None or amendment.stage <= stage:
            design = amended_design(design, amendment)
    return design


def protocol_in_force(first: Protocol, amendments: list[Amendment]) -> Protocol:
    stage_ends = first.stage_ends
    for amendment in amendments:
        if amendment.stage_ends:
            stage_ends = amendment.stage_ends
    design = design_in_force(first.design, amendments)
    return first.model_copy(update={"design": design, "stage_ends": stage_ends})
