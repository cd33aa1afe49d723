"""The options and the items of the list of overdue outcomes."""

from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, Field

from app.common.limits import MAX_STAGES
from app.common.paging import Paging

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


class OverdueParticipant(BaseModel):
    id: str
    site: str | None
    stage: int = Field(description="Of enrolment.")
    enrolled_at: datetime
    due_by_stage: int = Field(description="The outcome was due before this stage closed.")
    due_at: datetime | None = Field(description="If the outcome has `due_after_days`.")
