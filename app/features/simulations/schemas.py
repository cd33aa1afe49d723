"""A simulation job as the API takes and gives it."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.common.requests.model import is_absent
from app.common.requests.text import Slug
from app.stats.simulation.proposal_schemas import Proposal, ProposalSearch
from app.stats.simulation.schemas import (
    PowerCurve,
    SampleSizeResult,
    SimulationRequest,
    SimulationResult,
    Versions,
)

JobStatus = Literal["queued", "running", "done", "failed", "cancelled"]


class JobRequest(SimulationRequest):
    id: Slug | None = Field(None, description="Made for you if left out. Give one to retry safely.")


class Job(BaseModel):
    id: str
    status: JobStatus
    progress: float = Field(description="From 0 to 1.")
    created_at: datetime
    error: str | None = Field(description="Why it failed.")


class JobWithResults(Job):
    """All that follows `error` is null until the job is done."""

    results: list[SimulationResult] | None = None
    searches: list[SampleSizeResult] | None = None
    curves: list[PowerCurve] | None = None
    proposals: list[Proposal] | None = Field(
        None, exclude_if=is_absent, description="With `propose`. The recommended one comes first."
    )
    proposal_search: ProposalSearch | None = Field(None, exclude_if=is_absent)
    replicates: int | None = None
    seed: int | None = None
    versions: Versions | None = None
