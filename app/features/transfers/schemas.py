from pydantic import BaseModel, Field

from app.common.limits import MAX_STAGE_NUMBER
from app.common.requests.trial_changes import PRACTICE_MEANING
from app.features.trials.schemas import Trial
from app.formats.tables.options import OutcomeOptions, ParticipantOptions

_DRY_RUN = "Check the file and show what would happen, but store nothing."


class OutcomeImportOptions(OutcomeOptions):
    dry_run: bool = Field(False, description=_DRY_RUN)
    practice: bool | None = Field(None, description=PRACTICE_MEANING)


class TrialImportOptions(ParticipantOptions):
    dry_run: bool = Field(False, description=_DRY_RUN)
    stage: int | None = Field(
        None,
        ge=1,
        le=MAX_STAGE_NUMBER,
        description="The stage that is open now. By default, the latest that the file reaches.",
    )


class OutcomeImport(BaseModel):
    recorded: int = Field(description="New outcomes.")
    unchanged: int = Field(description="Outcomes that were stored already.")
    skipped: int = Field(description="People with no value in the file.")
    dry_run: bool = Field(description="If true, nothing was stored.")
    notices: list[str]


class TrialImport(BaseModel):
    participants: int
    outcomes: int
    stage: int = Field(description="The stage in which the trial carries on.")
    dry_run: bool = Field(description="If true, nothing was stored.")
    notices: list[str]
    trial: Trial | None = Field(description="Null in a dry run.")
