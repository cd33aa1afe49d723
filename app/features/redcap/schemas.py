"""The requests and replies of the routes for REDCap. The mapping's own are in `mapping.py`."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.common.requests.model import Input
from app.common.requests.text import Name, Prose, Slug
from app.common.requests.trial_changes import OptionalReason, RequestWithReason, TrialChangeRequest
from app.features.redcap.finding import FindingCode, FindingKind
from app.features.redcap.mapping import RedcapMapping

_GROUPS_DESCRIPTION = (
    "If the site is the data access group: each group's site, or null if it matches none."
)
_UNMAPPED_DESCRIPTION = (
    "The design's readouts and secondary outcomes that the mapping leaves out. None is fetched."
)


class LinkRequest(OptionalReason):
    url: Prose = Field(description="Of the API, such as `https://redcap.example/api/`.")
    token: Name | None = Field(
        None, description="It is never shown again. Leave out to keep that of the present link."
    )
    mapping: RedcapMapping


class LinkOptions(Input):
    dry_run: bool = Field(False, description="Check it, and show what the first read would do.")


class SyncRequest(TrialChangeRequest):
    ban_lifted: bool = Field(
        False, strict=True, description="REDCap's administrator has lifted its ban on this service."
    )


class SyncSummary(BaseModel):
    """What one read did. In a dry run, what it would do."""

    records: int = Field(0, description="Those read. Most reads take only what has changed.")
    randomized: int = 0
    written_back: int = 0
    outcomes: int = Field(
        0,
        description="New ones, readouts and secondary outcomes included. Each report of "
        "follow-up counts as one.",
    )
    not_ready: int = Field(0, description="Not randomized, as a form is not complete.")
    not_eligible: int = Field(0, description="Not randomized, as an answer is no.")
    outcomes_waiting: int = Field(0, description="Filled in, on a form that is not complete.")


class RecordFinding(BaseModel):
    id: str = Field(description="It stands for these very values, and goes when they change.")
    record: str
    participant: str | None = Field(description="Null for a record that is not randomized.")
    site: str | None
    kind: FindingKind = Field(
        description="`outcome`, `baseline` and `site` are values that differ, which a coordinator "
        "may take. The others are put right in REDCap, and are tried again at each read."
    )
    code: FindingCode = Field(description="What was found. Rely on this, and not on `detail`.")
    outcome: str | None = Field(
        description="The readout or secondary outcome that it is about. It is null for the primary "
        "outcome, and for a finding about no outcome."
    )
    detail: str
    found_at: datetime


class LinkState(BaseModel):
    url: str
    project: int
    title: str
    mapping: RedcapMapping
    meanings: dict[str, dict[str, str | None]] = Field(
        description="How each field's codes are read. Check these."
    )
    groups: dict[str, str | None] = Field(description=_GROUPS_DESCRIPTION)
    unmapped_outcomes: list[str] = Field(description=_UNMAPPED_DESCRIPTION)
    state: Literal["starting", "working", "failing", "banned", "idle"] = Field(
        description="`idle` is for a trial that is complete: it is read only on request."
    )
    error: str | None = Field(description="Why the last read failed.")
    read_at: datetime | None = Field(description="When the last read that went through began.")
    next_read_at: datetime | None
    last_read: SyncSummary | None
    findings: int = Field(description="Those open at your sites.")
    sites_without_group: list[str] = Field(
        description="Those of your sites that no data access group is matched to."
    )
    records_without_site: int = Field(
        description="Records with an open finding whose site is not known. A key that is limited "
        "to some sites does not see those findings."
    )
    notices: list[str]


class NewLink(LinkState):
    trigger_url: str = Field(description="For the project's Data Entry Trigger. Keep it private.")


class LinkCheck(BaseModel):
    """The answer to a dry run. Nothing was stored, here or in REDCap."""

    dry_run: Literal[True] = True
    project: int
    title: str
    meanings: dict[str, dict[str, str | None]]
    groups: dict[str, str | None] = Field(description=_GROUPS_DESCRIPTION)
    unmapped_outcomes: list[str] = Field(description=_UNMAPPED_DESCRIPTION)
    would: SyncSummary
    to_randomize: list[str] = Field(description="The first hundred records.")
    problems: list[str] = Field(description="The first hundred.")
    notices: list[str]


class Decision(RequestWithReason):
    finding: Slug
    take: bool = Field(
        strict=True,
        description="True corrects Lagwise to REDCap's value. False keeps Lagwise as it is, and "
        "hides the finding until a value changes.",
    )
