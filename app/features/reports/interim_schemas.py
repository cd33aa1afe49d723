"""The open and closed parts of the interim report, and the options for asking for each."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from app.common.limits import MAX_STAGE_NUMBER
from app.common.requests.model import Input, is_absent
from app.features.progress.schemas import DueWithin, EventCount
from app.stats.design.outcome import OutcomeSpec
from app.stats.design.strata import Covariates
from app.stats.results.schemas import Look
from app.trial.amendment_wording import DescribedAmendment
from app.trial.interim import StoredInterim
from app.trial.report.schemas import (
    ByStatus,
    FactorCounts,
    InterimCounts,
    NumberSummary,
    Recruitment,
    SiteCount,
    StageAllocation,
    TrialFacts,
)
from app.trial.state import TrialStatus


class OpenOptions(Input):
    due_within: DueWithin = None


class ClosedOptions(OpenOptions):
    stage: int | None = Field(
        None,
        ge=1,
        le=MAX_STAGE_NUMBER,
        description="A closed stage. Leave it empty for the latest.",
    )


class Counts(BaseModel):
    """Each id that is `enrolled` is in just one of the other four."""

    enrolled: int
    received: int
    not_yet_due: int
    overdue: int
    not_expected: int = Field(description="No outcome, and withdrawn, lost or a duplicate.")


class StageCounts(Counts):
    stage: int
    planned: int


class SiteCounts(Counts):
    site: str | None


class StratumCounts(Counts):
    covariates: Covariates = Field(description="As at randomization.")


class Meanings(BaseModel):
    plan: str
    overdue: str


class OpenReport(BaseModel):
    """The trial as it stands. It holds nothing by arm, and no outcome's value."""

    finding: str
    trial: TrialFacts
    as_of: datetime
    status: TrialStatus
    stage: int = Field(description="The open stage. After the last has closed, one more than it.")
    planned: int
    due_within: int = Field(
        description="The stages that an outcome may take, unless it is due by days: see `meanings`."
    )
    outcome: OutcomeSpec
    total: Counts
    events: EventCount | None = Field(default=None, exclude_if=is_absent)
    duplicates: int = Field(
        description="Second ids of people already randomized, among the counts."
    )
    unblindings: int = Field(description="Participants whose arm was shown in an emergency.")
    recruitment: Recruitment
    amendments: list[DescribedAmendment]
    stages: list[StageCounts] = Field(description="By the stage of enrolment.")
    sites: list[SiteCounts] = Field(description="Empty with no sites.")
    strata: list[StratumCounts]
    meanings: Meanings


class ArmStatuses(BaseModel):
    """One arm as it stands now."""

    randomized: int = Field(description="With any second ids, which have none of the statuses.")
    statuses: ByStatus
    unblinded: int


class ClosedReport(BaseModel):
    """For the statistician and the monitoring committee alone."""

    finding: str
    trial: TrialFacts
    interim: StoredInterim
    looks: list[Look] = Field(description="The stopping rule's, up to and including this one.")
    allocation: list[StageAllocation] = Field(description="Up to the interim's stage.")
    interims: list[InterimCounts] = Field(description="Likewise.")
    baseline: list[FactorCounts] = Field(description="Of those enrolled by the interim.")
    baseline_numbers: list[NumberSummary]
    delay_cdf: dict[str, list[float]] = Field(
        description="By arm, the product-limit estimate of the chance that an outcome arrives "
        "within 0, 1, 2... stages. Entries from the interim's stage number on are extrapolated."
    )
    sites: list[SiteCount]
    withdrawals: dict[str, ArmStatuses] = Field(description="By arm, of everyone enrolled by now.")
    design: dict[str, Any] = Field(description="As at creation. `open` has the amendments.")
    open: OpenReport = Field(description="As the trial stands now, whichever the interim.")
