"""The list of what was lost with a restore from a backup, and the reply to it."""

from pydantic import BaseModel, Field

from app.common.limits import MAX_RECORDS, MAX_STAGE_NUMBER
from app.common.requests.model import Input, is_empty
from app.common.requests.text import Name
from app.common.requests.trial_changes import RequestWithReason
from app.common.requests.values import Time, TimeOrDay
from app.stats.design.covariates import GivenCovariates
from app.stats.design.design import StageNumber
from app.stats.design.timing import Days
from app.stats.design.values import OutcomeName, OutcomeValue
from app.trial.enrolment_checks import ParticipantId


class LostAssignment(Input):
    """As the service gave it at the time."""

    id: ParticipantId
    covariates: GivenCovariates = Field(default_factory=dict)
    site: Name | None = None
    arm: Name
    stage: StageNumber
    enrolled_at: Time | None = Field(None, description="Now, if left out.")
    kit: Name | None = Field(
        None,
        description="In a trial with kits: the code of the one that they have now. For someone "
        "who is stored with another, this takes in a replacement that was lost.",
    )


class LostOutcome(Input):
    participant: Name
    value: OutcomeValue
    days: Days | None = Field(
        None, description="For a count or a time to an event. List each report that was lost."
    )
    stage: StageNumber = Field(description="The stage in which it first reached the service.")
    observed_at: TimeOrDay | None = None
    outcome: OutcomeName = None


class LostCorrection(Input):
    """A correction that the backup lacks, and that has been entered again since the restore."""

    participant: Name
    stage: StageNumber = Field(description="The stage in which it was first made.")


class LostClosing(Input):
    stage: StageNumber
    closed_at: Time


class LostEntries(RequestWithReason):
    participants: list[LostAssignment] = Field(
        default_factory=list, max_length=MAX_RECORDS, description="In order of randomization."
    )
    outcomes: list[LostOutcome] = Field(default_factory=list, max_length=MAX_RECORDS)
    corrections: list[LostCorrection] = Field(
        default_factory=list,
        max_length=MAX_RECORDS,
        description="Any other correction since the restore is taken to be new, so the interims "
        "that are run again do not see it.",
    )
    closings: list[LostClosing] = Field(
        default_factory=list,
        max_length=MAX_STAGE_NUMBER,
        description="When each lost stage closed. A design with `counts_after_days` or "
        "`until_told` needs this for a stage that was closed by hand.",
    )
    stage: StageNumber | None = Field(
        None, description="The stage that was open at the loss; by default the latest named here."
    )
    unchecked: bool = Field(
        False,
        strict=True,
        description="Take the arms on trust, where the old seed cannot confirm them because the "
        "list has gaps. The trail and the verification say so.",
    )


class Recovered(BaseModel):
    participants: int = Field(description="Taken in now; those already stored are not counted.")
    outcomes: int
    stage: int = Field(description="The stage that is now open.")
    notices: list[str] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="What was entered since the restore, and left out of the interims run again.",
    )
