"""The requests that record and correct a deviation, and a deviation as replies show it."""

from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field

from app.common.requests.text import Name, Prose
from app.common.requests.trial_changes import RequestWithReason, TrialChangeRequest
from app.trial.deviation import Deviation
from app.trial.person import Person

_EXCLUDES = "It leaves them out of the per-protocol analysis. They stay in the main one."


class DeviationRequest(TrialChangeRequest):
    id: Name = Field(description="Your name for the deviation. It makes a retry harmless.")
    participant: Name
    reason: Prose = Field(
        description="What happened, such as 'Missed over half of the doses'. Reports count "
        "deviations by these words, so reuse them, and name no arm and no person."
    )
    excludes: bool = Field(False, strict=True, description=_EXCLUDES)


class DeviationCorrection(RequestWithReason):
    id: Name
    participant: Name
    excludes: bool | None = Field(None, strict=True, description="Leave out what stays as it is.")
    retracted: bool | None = Field(
        None, strict=True, description="It did not happen, or was not this participant's."
    )


class ShownDeviation(BaseModel):
    id: str
    participant: str
    site: str | None
    reason: str
    excludes: bool = Field(description=_EXCLUDES)
    retracted: bool
    recorded_at: datetime

    @classmethod
    def of(cls, person: Person, deviation: Deviation) -> Self:
        return cls(participant=person.id, site=person.current_site, **deviation._asdict())
