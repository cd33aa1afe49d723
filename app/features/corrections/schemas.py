"""The requests that correct a participant's record, and the reply to an unblinding."""

from collections.abc import Iterator

from pydantic import BaseModel, Field

from app.common.errors import Mistake
from app.common.requests.text import Name
from app.common.requests.trial_changes import RequestWithReason
from app.common.requests.values import TimeOrDay
from app.features.participants.schemas import ReportedValue
from app.stats.design.covariates import GivenCovariates
from app.stats.design.record import ParticipantStatus


class _ReasonAboutParticipant(RequestWithReason):
    participant: Name


class BaselineCorrection(_ReasonAboutParticipant):
    covariates: GivenCovariates = Field(
        description="The right value of every factor and baseline variable. The site is corrected "
        "by itself."
    )


class SiteCorrection(_ReasonAboutParticipant):
    site: Name = Field(description="The site that looks after the participant from now on.")


class OutcomeCorrection(ReportedValue, _ReasonAboutParticipant):
    observed_at: TimeOrDay | None = Field(
        None, description="A date, or a time. If it is null, the one that is stored is kept."
    )
    clear_observed_at: bool = Field(False, strict=True, description="Remove the stored date.")

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        yield from super().conflicts(raw)
        if raw.get("clear_observed_at") is True and raw.get("observed_at") is not None:
            yield Mistake(("clear_observed_at",), "Give a date, or remove the date, but not both.")


# A retraction and an unblinding share this name in the released OpenAPI document.
class AboutParticipant(_ReasonAboutParticipant):
    outcome: Name | None = Field(
        None, description="Only to retract a readout or a secondary outcome: its name."
    )


class StatusChange(_ReasonAboutParticipant):
    status: ParticipantStatus
    same_as: Name | None = Field(
        None, description="For `duplicate`: the id that the person was first randomized under."
    )

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        is_duplicate = raw.get("status") == "duplicate"
        has_first_id = raw.get("same_as") is not None
        if is_duplicate != has_first_id:
            yield Mistake(
                ("same_as",),
                "Give the person's first id if this id is a duplicate of it, and only then.",
            )


class Unblinding(BaseModel):
    participant: str
    arm: str
