"""The end-of-trial report. It is stored and verified: see `trail/formats.py` to add to it."""

from datetime import date, datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from app.common.requests.model import is_absent, is_empty
from app.stats.core.schemas import Sentence
from app.stats.design.strata import Covariates
from app.stats.results.measure_schemas import ArmSummary
from app.stats.results.schemas import Probabilities, Report
from app.trial.amendment_wording import DescribedAmendment
from app.trial.interim import Trigger
from app.trial.screening import ScreeningCounts
from app.trial.state import TrialState

ByArm = dict[str, int]


class TrialFacts(BaseModel):
    id: str
    title: str | None
    practice: bool = Field(description="A trial for training and testing: evidence of nothing.")
    blinded: bool
    stage_close: str
    created_at: datetime

    @classmethod
    def of(cls, state: TrialState) -> Self:
        return cls(**dict(state.protocol), created_at=state.created_at)


class ByStatus(BaseModel):
    active: int
    withdrawn: int
    lost_to_follow_up: int
    randomized_in_error: int
    died: int = 0


class ArmFlow(BaseModel):
    """One arm of the CONSORT diagram.

    `randomized` less `duplicates` is `participants`. Each participant is in just one of
    `no_outcome`, `late_outcome`, `after_final_test`, `not_compared` and `analysed`.
    """

    randomized: int
    duplicates: int = Field(description="Second ids of people already randomized.")
    participants: int = Field(description="Everyone who counts by intention to treat.")
    statuses: ByStatus = Field(description="Of the participants. No status leaves the analysis.")
    no_outcome: ByStatus
    late_outcome: int = Field(description="It came after the last stage had closed.")
    after_final_test: int = Field(description="It came after a look had spent all the alpha.")
    not_compared: int = Field(
        description="The other arm has no outcome in their stratum; or, with the stage-adjusted "
        "estimator, in their stratum and stage. For a count or a time to an event, it includes "
        "those who were followed for 0 days."
    )
    analysed: int = Field(description="Their outcomes give the effect.")
    imported: int = Field(description="Participants who were randomized by another system.")
    recovered: int = Field(description="Participants taken in again after a restore.")
    unblinded: int = Field(description="Ids whose arm was shown in an emergency.")
    baseline_corrected: int = Field(description="Participants whose covariates were corrected.")
    given_if_missing: ByStatus | None = Field(
        default=None,
        exclude_if=is_absent,
        description="If the design has `if_missing`: those who were given that value. They are "
        "among the `analysed`, and not under `no_outcome` or `late_outcome`.",
    )


class DeviationCounts(BaseModel):
    """The deviations that stand, of the people who count."""

    people: int = Field(description="Those with any deviation.")
    excluded: int = Field(
        description="Those of them whom one leaves out of the per-protocol result."
    )


class DeviationReason(DeviationCounts):
    reason: str


class Deviations(DeviationCounts):
    reasons: list[DeviationReason] = Field(
        description="The commonest first. They are not by arm, since a rare one would unblind."
    )


class DeviationsByArm(Deviations):
    arms: dict[str, DeviationCounts]


class SiteScreened(ScreeningCounts):
    site: str | None
    randomized: int = Field(description="At this site, with any second ids.")


class Screened(ScreeningCounts):
    """The people who were screened and not randomized, at the sites that sent counts."""

    screened: int = Field(description="Those, and everyone who was randomized at any site.")
    sites: list[SiteScreened]
    sites_without_counts: list[str | None] = Field(
        description="They randomized people but sent no counts, so the totals are too low."
    )


class LevelCount(BaseModel):
    level: str
    arms: ByArm = Field(description="Participants, as randomized.")
    corrected: ByArm = Field(description="Those of them whose level was corrected to another.")


class FactorCounts(BaseModel):
    factor: str
    levels: list[LevelCount]


class ArmNumbers(BaseModel):
    known: int
    mean: float | None
    sd: float | None


class NumberSummary(BaseModel):
    """A baseline number, as corrected."""

    variable: str
    arms: dict[str, ArmNumbers]
    overall: ArmNumbers
    corrected: int = Field(description="The participants whose value was corrected.")


class SiteCount(BaseModel):
    site: str | None
    arms: ByArm


class DatedCount(BaseModel):
    day: date = Field(description="In UTC.")
    enrolled: int = Field(description="By the end of that day, in all.")


class Recruitment(BaseModel):
    by_day: list[DatedCount] = Field(description="The days on which anybody enrolled.")
    plan: list[DatedCount] = Field(
        description="The corners of the planned line. Empty unless the trial has `stage_ends` or "
        "`recruitment_per_month`."
    )
    last_outcome_on: date | None = Field(description="When the latest outcome was recorded.")


class InterimCounts(BaseModel):
    stage: int
    closed_at: datetime
    trigger: Trigger
    observed: ByArm = Field(description="The outcomes known.")


class StratumAllocation(BaseModel):
    covariates: Covariates
    probabilities: Probabilities
    enrolled: ByArm


class StageAllocation(BaseModel):
    stage: int
    planned: int
    enrolled: ByArm = Field(description="Without duplicates.")
    imported: bool = Field(description="It ran in another system, which set its probabilities.")
    strata: list[StratumAllocation] = Field(description="Those that the design had by then.")


class ArmPeriod(BaseModel):
    """When an arm was open, and who was randomized in that time."""

    stages: list[int] = Field(description="Those that were open to it and enrolled anybody.")
    first_day: date | None = Field(description="Of any enrolment in those stages, in UTC.")
    last_day: date | None
    participants: int
    controls: int = Field(description="The control's participants in the same stages.")
    control_outcomes: ArmSummary | None = Field(
        default=None,
        exclude_if=is_absent,
        description="Their crude outcomes, if the arm is compared with them alone and they are "
        "not all of the controls.",
    )


class Adaptation(BaseModel):
    """A change in a stratum's probabilities."""

    after_stage: int = Field(description="The stage whose interim made it.")
    covariates: Covariates
    before: Probabilities
    after: Probabilities
    reason: Sentence


class Completion(BaseModel):
    completed_at: datetime
    enrolment: Literal["full", "out_of_stages", "stopped_early"] = Field(
        description="How enrolment ended."
    )
    stages_closed: int
    summary: Sentence
    stop_reason: str | None = Field(description="As given by whoever stopped enrolment.")
    reason: str | None = Field(description="As given by whoever completed the trial.")


class Proof(BaseModel):
    """What `lagwise verify --hash` checks."""

    commitment: str = Field(description="The hash of the seed and the design, from creation.")
    later_commitments: list[str] = Field(description="One for each new seed after a restore.")
    trail_head: str = Field(description="The hash of the last entry before completion.")
    trail_length: int = Field(description="That entry's number.")


class FinalReport(Report):
    """The result and the trial's own story, as locked at completion."""

    finding: Sentence = Field(description="In one plain sentence, after any warning about it.")
    trial: TrialFacts
    completion: Completion
    flow: dict[str, ArmFlow]
    baseline: list[FactorCounts] = Field(
        description="Factors, then baseline variables with levels."
    )
    baseline_numbers: list[NumberSummary] = Field(default_factory=list, exclude_if=is_empty)
    sites: list[SiteCount] = Field(description="Participants by site; empty with no sites.")
    allocation: list[StageAllocation] = Field(description="Up to the last stage that enrolled.")
    adaptations: list[Adaptation]
    arm_periods: dict[str, ArmPeriod] = Field(
        default_factory=dict, exclude_if=is_empty, description="If an arm was dropped or added."
    )
    recruitment: Recruitment | None = Field(
        default=None, description="Null in a report that the first release stored."
    )
    interims: list[InterimCounts] = Field(default_factory=list)
    design: dict[str, Any] = Field(description="As it was hashed at creation.")
    amendments: list[DescribedAmendment] = Field(default_factory=list)
    screening: Screened | None = Field(default=None, exclude_if=is_absent)
    deviations: DeviationsByArm | None = Field(default=None, exclude_if=is_absent)
    proof: Proof
    supplement: str = Field(
        description="The path of the late outcomes and the re-randomization test."
    )
