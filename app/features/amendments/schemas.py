"""The request for an amendment, and the reply to it."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import (
    MAX_ARMS,
    MAX_BASELINE_VARIABLES,
    MAX_FACTORS,
    MAX_QUESTIONS,
    MAX_SECONDARY_OUTCOMES,
    MAX_STAGES,
    MAX_STRATA,
)
from app.common.requests.model import Input, peek_list
from app.common.requests.text import Name, Prose, repeat_mistakes
from app.common.requests.trial_changes import RequestWithReason
from app.common.requests.values import Time
from app.stats.core.schemas import Note
from app.stats.design.design import Design, FollowUpStages, StageSize
from app.stats.design.outcome import PlannedEvents, SecondarySpec
from app.stats.design.specs import RatioPart
from app.trial.amendment_wording import DescribedAmendment
from app.trial.state import TrialStatus

_Levels = Annotated[list[Name], Field(min_length=1, max_length=MAX_STRATA)]


class AmendmentRequest(RequestWithReason):
    """Give only what changes."""

    id: Name = Field(description="Your name for the amendment. It makes a retry harmless.")
    stages: list[StageSize] | None = Field(
        None,
        min_length=1,
        max_length=MAX_STAGES,
        description="Every enrolling stage's size, with the closed ones as they are.",
    )
    follow_up_stages: FollowUpStages | None = Field(
        None, description="How many come after the last enrolling stage, in all."
    )
    stage_ends: list[Time] | None = Field(
        None,
        min_length=1,
        max_length=MAX_STAGES,
        description="For a calendar trial: every stage's end, with the closed ones as they are.",
    )
    add_levels: dict[Name, _Levels] | None = Field(
        None,
        max_length=MAX_FACTORS + MAX_BASELINE_VARIABLES,
        description="The new levels of a factor or a baseline variable, by its name.",
    )
    planned_events: PlannedEvents | None = Field(
        None, description="For a time to an event: the events that the trial is sized for."
    )
    drop_arm: Name | None = Field(
        None,
        description="Nobody more gets this arm, and the open stage closes. If an interim named it "
        "under `drop_futile_arms`, its places are saved.",
    )
    drop_arms: list[Name] | None = Field(
        None, min_length=1, max_length=MAX_ARMS, description="Several at once, in its place."
    )
    add_arm: Name | None = Field(
        None,
        description="The name of a new arm, up to the design's `planned_arms`. The open stage "
        "closes, and the arm is assigned from the next.",
    )
    arm_label: Name | None = Field(None, description="What reports call the new arm.")
    arm_share: RatioPart | None = Field(
        None,
        description="The new arm's part in the design's ratio, where each arm of `equal` has 1. By "
        "default, the part of the other treatments. Not for a design that adapts.",
    )
    add_secondary: dict[Name, SecondarySpec] | None = Field(
        None,
        max_length=MAX_SECONDARY_OUTCOMES,
        description="New secondary or safety outcomes, by name. They can be recorded for everyone, "
        "those already enrolled too.",
    )
    eligibility: dict[Name, Prose] | None = Field(
        None,
        max_length=MAX_QUESTIONS,
        description="The whole new set of questions, by name, for every enrolment from now on. One "
        "that is left out is no longer asked.",
    )

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        if raw.get("drop_arm") is not None and raw.get("drop_arms") is not None:
            yield Mistake(("drop_arms",), "Give this or drop_arm, but not both.")
        for mistake in repeat_mistakes(peek_list(raw, "drop_arms")):
            yield mistake.under("drop_arms")
        for field in ("arm_label", "arm_share"):
            if raw.get(field) is not None and raw.get("add_arm") is None:
                yield Mistake((field,), "This is of a new arm. Name it in add_arm, or remove this.")

        for field in ("add_levels", "eligibility"):
            by_name = raw.get(field)
            if isinstance(by_name, dict):
                for mistake in repeat_mistakes(by_name):
                    yield Mistake((field,), mistake.detail)


class AmendmentOptions(Input):
    dry_run: bool = Field(False, description="Show what it would do, but store nothing.")


class AmendmentResult(DescribedAmendment):
    dry_run: bool = Field(description="If true, nothing was stored.")
    design: Design = Field(description="The one in force with it.")
    status: TrialStatus = Field(description="The trial's, with it.")
    notes: list[Note] = Field(description="What follows from it.")
