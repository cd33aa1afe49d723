"""Queues, reads and cancels simulation jobs. The dispatcher computes them."""

import json
import secrets
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, RowMapping, func, insert, select, update

from app.common import clock
from app.common.errors import QueueFull, SimulationExists, SimulationNotDone, SimulationNotFound
from app.common.limits import MAX_WAITING_SIMULATIONS
from app.common.paging import Page, Paging
from app.common.requests.text import fold
from app.features.simulations.queue import UNFINISHED
from app.features.simulations.schemas import Job, JobRequest, JobWithResults
from app.formats.documents.rendering import DocumentForm, render_document
from app.stats.simulation.checks import check_request
from app.stats.simulation.schemas import SimulationOutput, SimulationRequest
from app.storage.db.tables import simulations
from app.storage.ledger.context import RequestContext

_JOB_COLUMNS = (*Job.model_fields, "created_by")
_SELECT_JOBS = select(*simulations.c[_JOB_COLUMNS])


def submit(context: RequestContext, request: JobRequest) -> tuple[Job, bool]:
    """Queue a job, and say whether it is new. A retry gets the job that is already stored."""
    check_request(request)
    job_id = fold(request.id or secrets.token_hex(8))
    request_json = request.model_dump_json(exclude={"id"})
    same_id = _SELECT_JOBS.add_columns(simulations.c.request).where(simulations.c.id == job_id)
    with context.database.write_exclusively("simulations") as connection:
        stored = connection.execute(same_id).mappings().first()
        if stored:
            if stored["request"] != request_json or stored["created_by"] != context.caller.id:
                raise SimulationExists(f"Another simulation is called {job_id!r}. Choose a new id.")
            return Job(**stored), False
        waiting = connection.execute(select(func.count()).where(UNFINISHED)).scalar_one()
        if waiting >= MAX_WAITING_SIMULATIONS:
            raise QueueFull(f"{waiting} simulations are waiting. Cancel some, or try later.")
        job = Job(id=job_id, status="queued", progress=0, created_at=clock.now(), error=None)
        row = {**dict(job), "created_by": context.caller.id, "attempts": 0, "request": request_json}
        connection.execute(insert(simulations), row)
        return job, True


def get(context: RequestContext, job_id: str) -> JobWithResults:
    with context.database.single_query() as connection:
        row = _find_job(connection, context, job_id, more_columns=["output"])
    results = json.loads(row["output"] or "{}")
    return JobWithResults(**row, **results)


def list_jobs(context: RequestContext, paging: Paging) -> Page[Job]:
    query = (
        _visible_jobs(context)
        .where(simulations.c.id > (paging.cursor or ""))
        .order_by(simulations.c.id)
        .limit(paging.limit + 1)
    )
    with context.database.single_query() as connection:
        rows = connection.execute(query).mappings().all()
        return paging.page(rows, lambda row: Job(**row), lambda row: row["id"])


def cancel(context: RequestContext, job_id: str) -> Job:
    with context.database.write() as connection:
        this_job = simulations.c.id == _find_job(connection, context, job_id)["id"]
        connection.execute(
            update(simulations).where(this_job, UNFINISHED).values(status="cancelled")
        )
        return Job(**_find_job(connection, context, job_id))


def report_file(context: RequestContext, job_id: str, form: DocumentForm) -> bytes:
    """Give a finished job's report as the bytes of a file."""
    # Matplotlib is slow to load.
    from app.features.simulations.pages.document import simulation_document

    request, output = finished_job(context, job_id)
    return render_document(simulation_document(request, output), form)


def finished_job(
    context: RequestContext, job_id: str
) -> tuple[SimulationRequest, SimulationOutput]:
    """Give a job's request and its results, and refuse a job that is not done."""
    with context.database.single_query() as connection:
        row = _find_job(connection, context, job_id, more_columns=["request", "output"])
    if row["output"] is None:
        raise SimulationNotDone(f"The simulation is {row['status']}; its report needs it done.")
    request = SimulationRequest.from_stored(json.loads(row["request"]))
    return request, SimulationOutput.model_validate_json(row["output"])


def _visible_jobs(context: RequestContext) -> Any:
    """Give a query for the jobs that the caller may see."""
    if context.caller.sees_all_simulations:
        return _SELECT_JOBS
    return _SELECT_JOBS.where(simulations.c.created_by == context.caller.id)


def _find_job(
    connection: Connection,
    context: RequestContext,
    job_id: str,
    *,
    more_columns: Sequence[str] = (),
) -> RowMapping:
    query = _visible_jobs(context).where(simulations.c.id == fold(job_id))
    for name in more_columns:
        query = query.add_columns(simulations.c[name])
    row = connection.execute(query).mappings().first()
    if row is None:
        raise SimulationNotFound(f"There is no simulation {job_id!r}. List them to see their ids.")
    return row
