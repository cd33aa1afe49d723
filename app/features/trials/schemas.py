"""A trial as replies show it, and the requests to add sites and to pause."""

from collections.abc import Iterator
from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field

from app.common.blinding import Visibility
from app.common.caller import Caller
from app.common.errors import Mistake
from app.common.limits import MAX_SITES
from app.common.requests.model import peek_list
from app.common.requests.text import Name, repeat_mistakes
from app.common.requests.trial_changes import OptionalReason, RequestWithReason
from app.features.trials.advice import advice_on
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.trial.state import TrialState, TrialStatus


class NewSites(RequestWithReason):
    sites: list[Name] = Field(min_length=1, max_length=MAX_SITES)

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        return (mistake.under("sites") for mistake in repeat_mistakes(peek_list(raw, "sites")))


class PauseRequest(OptionalReason):
    site: Name | None = Field(
        None, description="That site alone. Leave it out for the whole trial."
    )


class TrailHead(BaseModel):
    entries: int
    head: str = Field(description="The last entry's hash. File it elsewhere from time to time.")


class Trial(BaseModel):
    id: str
    title: str | None
    practice: bool
    status: TrialStatus
    stage: int = Field(description="The open stage. After the last has closed, one more than it.")
    enrolled: int
    outcomes: int = Field(description="How many participants have an outcome.")
    design: Design = Field(description="The one in force.")
    amendments: int = Field(description="How many have been made.")
    advice: list[Note] = Field(description="Where the design is weak, and what to write instead.")
    stage_close: str
    stage_ends: list[datetime] | None
    sites: list[str]
    paused_sites: list[str] = Field(
        description="Those that are paused by themselves, whatever the trial's `status`."
    )
    blinded: bool
    recruitment_per_month: float | None
    eligibility: dict[str, str] = Field(description="What each enrolment confirms, by name.")
    former_eligibility: dict[str, str] = Field(
        description="The questions that an amendment has removed. Screening counts may name them."
    )
    id_format: str | None
    kits: bool
    restored: bool = Field(description="Restored from a backup, and waiting to be resumed.")
    method_version: int
    created_at: datetime
    completed_at: datetime | None
    commitment: str = Field(
        description="A hash of the secret seed and the design. File it elsewhere before enrolling."
    )
    later_commitments: list[str] = Field(description="One for each new seed after a restore.")
    audit: TrailHead

    @classmethod
    def of(cls, state: TrialState, caller: Caller) -> Self:
        design = shown_design(state, caller)
        # Most fields come straight from the protocol.
        protocol_fields = dict(state.protocol)
        protocol_fields["design"] = design
        protocol_fields["sites"] = list(state.sites.values())
        return cls(
            **protocol_fields,
            advice=advice_on(state, design),
            amendments=len(state.amendments),
            status=state.status,
            stage=state.stage,
            enrolled=state.enrolled,
            outcomes=state.outcomes,
            paused_sites=state.paused_sites,
            former_eligibility=state.former_questions,
            restored=state.recovering,
            method_version=state.method_version,
            created_at=state.created_at,
            completed_at=state.completed_at,
            commitment=state.commitment,
            later_commitments=state.later_commitments,
            audit=TrailHead(entries=state.trail_length, head=state.trail_head),
        )


def shown_design(state: TrialState, caller: Caller) -> Design:
    """Give the design in force, with no block sizes for a caller who may not see results.

    Block sizes would help to guess the next assignment.
    """
    design = state.design
    if design.allocation.block_sizes and Visibility.RESULTS not in state.visibility(caller):
        allocation = design.allocation.model_copy(update={"block_sizes": None})
        return design.model_copy(update={"allocation": allocation})
    return design
