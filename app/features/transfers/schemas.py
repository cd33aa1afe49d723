"""The options of an upload of outcomes or of a whole trial, and the reply to each."""

from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.common.limits import MAX_STAGE_NUMBER
from app.common.requests.trial_changes import PRACTICE_MEANING
from app.features.trials.schemas import Trial
from app.formats.cells.options import OutcomeOptions, ParticipantOptions
from app.formats.trial_files.table.unread_columns import ColumnsUsed
from app.stats.design.record import ParticipantStatus
from app.stats.outcomes.interface import GivenValue

MAX_ROWS_SHOWN = 1_000
# The order matters: of a long file, the rows with the earlier results are shown first.
RowResult = Literal["new", "date_added", "skipped", "unchanged"]

_DRY_RUN = "Check the file and show what would happen, but store nothing."
_OUTCOME = "The name of a readout or a secondary outcome, or null for the primary one."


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


class OutcomeRow(BaseModel):
    """What the file says of one value or report, or of a person with none, and what came of it."""

    row: int = Field(description="As a spreadsheet numbers it.")
    participant: str
    status: ParticipantStatus | None = Field(description="Null if nobody has this id.")
    outcome: str | None = Field(description=_OUTCOME)
    value: GivenValue | None
    days: float | None = Field(
        description="For a count or a time to an event. A date in the file is turned into days."
    )
    observed_at: datetime | None = Field(description="Set if the file gives a time of day.")
    observed_on: date | None = Field(description="Set if the file gives a calendar day.")
    result: RowResult


class OutcomeCounts(BaseModel):
    """One outcome's share of the import's counts."""

    outcome: str | None = Field(description=_OUTCOME)
    recorded: int
    unchanged: int
    dates_added: int


class OutcomeImport(BaseModel):
    recorded: int = Field(description="New values of any outcome, or new reports of follow-up.")
    unchanged: int = Field(
        description="Outcomes that were stored already, and reports that a stored one has followed."
    )
    dates_added: int = Field(description="Of the unchanged, those that got a date from the file.")
    skipped: int = Field(description="People with no value in the file.")
    by_outcome: list[OutcomeCounts] = Field(
        description="For each outcome that the file has: the primary, the readouts, then the rest."
    )
    dry_run: bool = Field(description="If true, nothing was stored.")
    notices: list[str]
    columns: ColumnsUsed
    rows: list[OutcomeRow] = Field(
        description=f"One a value or report, in the file's order, and at most {MAX_ROWS_SHOWN:,}. "
        "From a longer file, those that change something are chosen first."
    )
    rows_not_shown: int


class TrialImport(BaseModel):
    participants: int
    outcomes: int = Field(description="People with a value of the primary outcome.")
    readouts: dict[str, int] = Field(description="People with a value of each, by its name.")
    secondary: dict[str, int] = Field(description="Likewise.")
    excluded: int = Field(description="People who are left out of the per-protocol result.")
    stage: int = Field(description="The stage in which the trial carries on.")
    dry_run: bool = Field(description="If true, nothing was stored.")
    notices: list[str]
    columns: ColumnsUsed
    trial: Trial | None = Field(description="Null in a dry run.")
