"""The options and the items of the list of overdue outcomes."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Self

from pydantic import BaseModel, Field

from app.common.limits import MAX_STAGES
from app.common.paging import Paging
from app.common.requests.model import is_absent
from app.stats.design.design import Design
from app.stats.design.values import OutcomeName

DueWithin = Annotated[
    int | None,
    Field(
        ge=0,
        le=MAX_STAGES,
        description="How many stages after the stage of enrolment an outcome may take. Leave it "
        "empty for the outcome's `due_after_days`, or without that the usual delay so far.",
    ),
]


class OverdueOptions(Paging):
    due_within: DueWithin = None
    outcome: OutcomeName = None


class OverdueParticipant(BaseModel):
    id: str
    site: str | None
    stage: int = Field(description="Of enrolment.")
    enrolled_at: datetime
    due_by_stage: int = Field(description="The outcome was due before this stage closed.")
    due_at: datetime | None = Field(description="If the outcome has `due_after_days`.")
    followed_days: float | None = Field(
        default=None,
        exclude_if=is_absent,
        description="For a count or a time to an event: the day of the last contact, if any.",
    )


class EventCount(BaseModel):
    """The events of a count or a time to an event, on all arms together."""

    events: int
    planned_events: int | None

    @classmethod
    def of(cls, design: Design, events: Callable[[], int]) -> Self | None:
        """Count the events, if the design's outcome has any."""
        if not design.outcome.kind.is_followed:
            return None
        return cls(events=events(), planned_events=design.outcome.planned_events)
