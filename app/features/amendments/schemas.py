"""The request for an amendment, and the reply to it."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import (
    MAX_BASELINE_VARIABLES,
    MAX_FACTORS,
    MAX_SECONDARY_OUTCOMES,
    MAX_STAGES,
    MAX_STRATA,
)
from app.common.requests.model import Input
from app.common.requests.text import Name, repeat_mistakes
from app.common.requests.trial_changes import RequestWithReason
from app.common.requests.values import Time
from app.stats.core.schemas import Note
from app.stats.design.design import Design, FollowUpStages, StageSize
from app.stats.design.outcome import SecondarySpec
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
    drop_arm: Name | None = Field(
        None, description="Nobody more gets this arm, and the open stage closes."
    )
    add_secondary: dict[Name, SecondarySpec] | None = Field(
        None,
        max_length=MAX_SECONDARY_OUTCOMES,
        description="New secondary or safety outcomes, by name. They can be recorded for everyone, "
        "those already enrolled too.",
    )

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        add_levels = raw.get("add_levels")
        if isinstance(add_levels, dict):
            for mistake in repeat_mistakes(add_levels):
                yield Mistake(("add_levels",), mistake.detail)


class AmendmentOptions(Input):
    dry_run: bool = Field(False, description="Show what it would do, but store nothing.")


class AmendmentResult(DescribedAmendment):
    dry_run: bool = Field(description="If true, nothing was stored.")
    design: Design = Field(description="The one in force with it.")
    status: TrialStatus = Field(description="The trial's, with it.")
    notes: list[Note] = Field(description="What follows from it.")
