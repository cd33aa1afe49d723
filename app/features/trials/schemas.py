from collections.abc import Iterator
from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field

from app.common.blinding import Visibility
from app.common.caller import Caller
from app.common.errors import Mistake
from app.common.limits import MAX_SITES
from app.common.requests.model import peek_list
from app.common.requests.text import Name, repeats
from app.common.requests.trial_changes import RequestWithReason
from app.common.wording import counted
from app.stats.core.schemas import Note
from app.stats.design.baseline import names_a_site
from app.stats.design.design import Design
from app.stats.design.timing import DAYS_A_MONTH
from app.stats.results.advice import design_advice
from app.trial.enrolment_checks import site_level_advice
from app.trial.protocol import Protocol
from app.trial.state import TrialState, TrialStatus


class NewSites(RequestWithReason):
    sites: list[Name] = Field(min_length=1, max_length=MAX_SITES)

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        return (mistake.under("sites") for mistake in repeats(peek_list(raw, "sites")))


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
    blinded: bool
    recruitment_per_month: float | None
    eligibility: dict[str, str] = Field(description="What each enrolment confirms, by name.")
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
        design, sites = shown_design(state, caller), list(state.sites.values())
        return cls(
            **(dict(state.protocol) | {"design": design, "sites": sites}),
            advice=advice_on(state, design),
            amendments=len(state.amendments),
            status=state.status,
            stage=state.stage,
            enrolled=state.enrolled,
            outcomes=state.outcomes,
            restored=state.recovering,
            method_version=state.method_version,
            created_at=state.created_at,
            completed_at=state.completed_at,
            commitment=state.commitment,
            later_commitments=state.later_commitments,
            audit=TrailHead(entries=state.trail_length, head=state.trail_head),
        )


def advice_on(state: TrialState, shown: Design) -> list[Note]:
    advice = design_advice(shown, blinded=state.protocol.blinded, sites=len(state.sites))
    return [
        *advice,
        *site_level_advice(state),
        *_calendar_advice(state.protocol),
        *_added_sites_advice(state),
    ]


def shown_design(state: TrialState, caller: Caller) -> Design:
    design = state.design
    if design.allocation.block_sizes and Visibility.RESULTS not in state.visibility(caller):
        allocation = design.allocation.model_copy(update={"block_sizes": None})
        return design.model_copy(update={"allocation": allocation})
    return design


def _calendar_advice(protocol: Protocol) -> Iterator[Note]:
    design, ends = protocol.design, protocol.stage_ends
    due = design.outcome.due_after_days
    if ends and due and (days := (ends[-1] - ends[len(design.stages) - 1]).days) < due:
        yield Note(
            code="follow-up-too-short",
            detail=f"Follow-up ends {days:,} days after enrolment, and an outcome takes {due:,}, "
            "so the last people's would be too late for the report. Add a follow-up stage, or end "
            "the last one later.",
        )


def follow_up_advice(protocol: Protocol) -> Iterator[Note]:
    """Advise on a trial with no calendar, at the planned rate of recruitment if it has one."""
    design = protocol.design
    due = design.outcome.due_after_days
    if protocol.stage_ends or not due:
        return
    if not design.follow_up_stages:
        why = "The design has no follow-up stage"
    elif rate := protocol.recruitment_per_month:
        days = design.follow_up_stages * design.stages[-1] / rate * DAYS_A_MONTH
        if days >= due:
            return
        why = (
            "If each follow-up stage lasts as long as the last enrolling one, follow-up ends "
            f"{days:,.0f} days after enrolment"
        )
    else:
        return
    yield Note(
        code="follow-up-too-short",
        detail=f"{why}, and an outcome takes {counted(due, 'day')}. An outcome that comes after "
        "the last stage has closed is not in the report. Add follow-up stages, or keep the last "
        "stage open until the outcomes have come.",
    )


def _added_sites_advice(state: TrialState) -> Iterator[Note]:
    design = state.design
    variables = [*design.factors, *design.baseline]
    knows_site = design.variables.site is not None or any(map(names_a_site, variables))
    were_added = len(state.sites) > max(len(state.first_protocol.sites), 1)
    if were_added and not knows_site:
        yield Note(
            code="site-not-in-design",
            detail="Sites were added, but the design does not have the site as a variable. So the "
            "arms are not balanced within each site, and the analysis does not adjust for it. An "
            "amendment cannot add that. If the sites differ, plan an analysis of your own that "
            "allows for them.",
        )
