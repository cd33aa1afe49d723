"""The open and closed parts of the interim report, and the options for asking for each."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from app.common.errors import Mistake
from app.common.limits import MAX_STAGE_NUMBER
from app.common.requests.model import Input, is_absent, is_empty
from app.features.progress.forecast_schemas import Forecast
from app.features.progress.schemas import DueWithin, EventCount
from app.stats.core.schemas import EffectEstimate
from app.stats.design.outcome import OutcomeSpec
from app.stats.design.strata import Covariates
from app.stats.results.schemas import Look
from app.stats.results.side_schemas import PerProtocol, SecondaryResult
from app.trial.amendment_wording import DescribedAmendment
from app.trial.interim import InterimSoFar, StoredInterim
from app.trial.report.schemas import (
    ArmPeriod,
    ByStatus,
    Deviations,
    DeviationsByArm,
    FactorCounts,
    InterimCounts,
    NumberSummary,
    Recruitment,
    Screened,
    SiteCount,
    StageAllocation,
    TrialFacts,
)
from app.trial.report.secondary import PooledHarm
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
    now: bool = Field(
        False,
        description="Report on the data as they stand, on any day. It closes no stage, makes no "
        "test and spends no alpha.",
    )

    def mistakes_once_valid(self) -> Iterator[Mistake]:
        if self.now and self.stage is not None:
            yield Mistake(("stage",), "Ask for a stage's close or for `now`, but not for both.")


class Counts(BaseModel):
    """Each id that is `enrolled` is in just one of the other four."""

    enrolled: int
    received: int
    not_yet_due: int
    overdue: int
    not_expected: int = Field(
        description="No outcome, and withdrawn, lost, dead, randomized in error or a duplicate."
    )


class StageCounts(Counts):
    stage: int
    planned: int


class SiteCounts(Counts):
    site: str | None


class StratumCounts(Counts):
    covariates: Covariates = Field(description="As at randomization.")


class VisitCounts(Counts):
    outcome: str
    label: str


class Meanings(BaseModel):
    plan: str
    overdue: str


class OpenReport(BaseModel):
    """The trial as it stands. It holds nothing by arm, and of the values only events and harms."""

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
    forecast: Forecast | None = Field(
        default=None, exclude_if=is_absent, description="A complete trial has none."
    )
    amendments: list[DescribedAmendment]
    stages: list[StageCounts] = Field(description="By the stage of enrolment.")
    sites: list[SiteCounts] = Field(description="Empty with no sites.")
    strata: list[StratumCounts]
    meanings: Meanings
    visits: list[VisitCounts] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="How far each readout and each secondary outcome has come.",
    )
    harms: dict[str, PooledHarm] = Field(default_factory=dict, exclude_if=is_empty)
    screening: Screened | None = Field(default=None, exclude_if=is_absent)
    deviations: Deviations | None = Field(default=None, exclude_if=is_absent)


class ArmStatuses(BaseModel):
    """One arm as it stands now."""

    randomized: int = Field(description="With any second ids, which have none of the statuses.")
    statuses: ByStatus
    unblinded: int


class ClosedReport(BaseModel):
    """For the statistician and the monitoring committee alone."""

    finding: str
    trial: TrialFacts
    interim: StoredInterim | InterimSoFar = Field(
        description="With `now`, it is of the open stage so far, and has no look and no plan."
    )
    now: bool = Field(default=False, description="It is of the data as they stand.")
    effects: list[EffectEstimate] = Field(description="They repeat the interim's.")
    per_protocol: PerProtocol | None = Field(
        default=None,
        exclude_if=is_absent,
        description="Of the values that had come by the interim, with today's corrections and "
        "deviations.",
    )
    secondary: dict[str, SecondaryResult] = Field(
        default_factory=dict,
        exclude_if=is_empty,
        description="As they stand now, whichever the interim, so that no harm is out of date.",
    )
    deviations: DeviationsByArm | None = Field(
        default=None, exclude_if=is_absent, description="As they stand now."
    )
    looks: list[Look] = Field(description="The stopping rule's, up to and including this one.")
    arms_to_drop: list[str] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="Those that the looks named, and that still await the amendment today.",
    )
    arm_periods: dict[str, ArmPeriod] = Field(
        default_factory=dict,
        exclude_if=is_empty,
        description="Up to the interim's stage, with today's corrections, if an arm had been "
        "dropped or added.",
    )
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
