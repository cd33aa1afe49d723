"""An amendment as it is stored, and the design that results from it."""

from collections.abc import Iterable
from datetime import datetime
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

from app.common.requests.model import is_absent, is_empty
from app.stats.design.added_arm import NewArm, with_arm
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
    drop_arms: list[str] = Field(default_factory=list, exclude_if=is_empty)
    add_arm: str | None = Field(default=None, exclude_if=is_absent)
    arm_label: str | None = Field(default=None, exclude_if=is_absent)
    arm_share: int | None = Field(default=None, ge=1, le=1_000, exclude_if=is_absent)
    planned_events: int | None = Field(default=None, ge=1, exclude_if=is_absent)
    eligibility: dict[str, str] | None = Field(default=None, exclude_if=is_absent)

    @property
    def dropped(self) -> list[str]:
        """The arms that it drops, whichever field names them."""
        return [self.drop_arm] if self.drop_arm else self.drop_arms

    @property
    def new_arm(self) -> NewArm | None:
        if self.add_arm is None:
            return None
        return NewArm(self.add_arm, self.arm_label, self.arm_share)

    @property
    def closes_the_stage(self) -> bool:
        """Say whether it changes the arms, since no stage may have two sets of them."""
        return bool(self.dropped) or self.add_arm is not None


class Amendment(AmendmentTerms):
    id: str
    reason: str
    made_at: datetime
    stage: int = Field(description="The stage that was open.")
    enrolled: int = Field(description="How many had been enrolled.")
    results_read: bool = Field(
        description="By the trail, someone had been shown results by arm before it was made."
    )
    by_plan: bool = Field(
        default=False,
        exclude_if=is_empty,
        description="It drops arms that an interim had named, and saves their places.",
    )

    @property
    def risks_the_error_rate(self) -> bool:
        """Say whether results can have swayed a change that bears on the primary result."""
        if not self.results_read:
            return False
        if self.add_levels or self.add_arm or self.follow_up_stages is not None:
            return True
        # To choose who is enrolled by the results so far is an adaptive enrichment.
        if self.eligibility is not None:
            return True
        changes_the_places = self.stages or self.stage_ends or self.planned_events or self.dropped
        return bool(changes_the_places) and not self.by_plan


def amended_design(design: Design, amendment: Amendment) -> Design:
    new_sizes = amendment.model_dump(include={"stages", "follow_up_stages"}, exclude_none=True)
    dropped_after = design.dropped_after | dict.fromkeys(amendment.dropped, amendment.stage)
    secondary = design.secondary | amendment.add_secondary
    design = design.changed(**new_sizes, dropped_after=dropped_after, secondary=secondary)
    if amendment.planned_events:
        outcome = design.outcome.model_copy(update={"planned_events": amendment.planned_events})
        design = design.changed(outcome=outcome)
    if amendment.new_arm:
        design = with_arm(design, amendment.new_arm, after_stage=amendment.stage)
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
    eligibility = question_sets(first, amendments)[-1]
    return first.model_copy(
        update={"design": design, "stage_ends": stage_ends, "eligibility": eligibility}
    )


def question_sets(first: Protocol, amendments: Iterable[Amendment]) -> list[dict[str, str]]:
    """Give each set of eligibility questions that has been in force, from the first on.

    An amendment is stored without their order. So a question that stays keeps its place, and new
    ones follow in the order of their names.
    """
    sets = [first.eligibility]
    for amendment in amendments:
        questions = amendment.eligibility
        if questions is not None:
            kept = {name: questions[name] for name in sets[-1] if name in questions}
            sets.append(kept | dict(sorted(questions.items())))
    return sets
