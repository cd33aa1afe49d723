import json
import secrets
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

_JOB = select(*simulations.c[(*Job.model_fields, "created_by")])


def submit(context: RequestContext, request: JobRequest) -> tuple[Job, bool]:
    check_request(request)
    job_id, text = fold(request.id or secrets.token_hex(8)), request.model_dump_json(exclude={"id"})
    with context.database.write_exclusively("simulations") as connection:
        this_job = _JOB.add_columns(simulations.c.request).where(simulations.c.id == job_id)
        if stored := connection.execute(this_job).mappings().first():
            if (stored["request"], stored["created_by"]) != (text, context.caller.id):
                raise SimulationExists(f"Another simulation is called {job_id!r}. Choose a new id.")
            return Job(**stored), False
        waiting = connection.execute(select(func.count()).where(UNFINISHED)).scalar_one()
        if waiting >= MAX_WAITING_SIMULATIONS:
            raise QueueFull(f"{waiting} simulations are waiting. Cancel some, or try later.")
        job = Job(id=job_id, status="queued", progress=0, created_at=clock.now(), error=None)
        row = {**dict(job), "created_by": context.caller.id, "attempts": 0, "request": text}
        connection.execute(insert(simulations), row)
        return job, True


def get(context: RequestContext, job_id: str) -> JobWithResults:
    with context.database.single_query() as connection:
        row = _find(connection, context, job_id, "output")
    return JobWithResults(**row, **json.loads(row["output"] or "{}"))


def list_jobs(context: RequestContext, paging: Paging) -> Page[Job]:
    query = _visible(context).where(simulations.c.id > (paging.cursor or ""))
    with context.database.single_query() as connection:
        rows = connection.execute(query.order_by(simulations.c.id).limit(paging.limit + 1))
        return paging.page(rows.mappings().all(), lambda row: Job(**row), lambda row: row["id"])


def cancel(context: RequestContext, job_id: str) -> Job:
    with context.database.write() as connection:
        this_job = simulations.c.id == _find(connection, context, job_id)["id"]
        connection.execute(
            update(simulations).where(this_job, UNFINISHED).values(status="cancelled")
        )
        return Job(**_find(connection, context, job_id))


def page(context: RequestContext, job_id: str, form: DocumentForm) -> bytes:
    # Matplotlib is slow to load.
    from app.features.simulations.pages.document import simulation_document

    return render_document(simulation_document(*finished(context, job_id)), form)


def finished(context: RequestContext, job_id: str) -> tuple[SimulationRequest, SimulationOutput]:
    with context.database.single_query() as connection:
        row = _find(connection, context, job_id, "request", "output")
    if row["output"] is None:
        raise SimulationNotDone(f"The simulation is {row['status']}; its report needs it done.")
    request = SimulationRequest.from_stored(json.loads(row["request"]))
    return request, SimulationOutput.model_validate_json(row["output"])


def _visible(context: RequestContext) -> Any:
    if context.caller.sees_all_simulations:
        return _JOB
    return _JOB.where(simulations.c.created_by == context.caller.id)


def _find(connection: Connection, context: RequestContext, job_id: str, *more: str) -> RowMapping:
    query = _visible(context).add_columns(*(simulations.c[name] for name in more))
    row = connection.execute(query.where(simulations.c.id == fold(job_id))).mappings().first()
    if row is None:
        raise SimulationNotFound(f"There is no simulation {job_id!r}. List them to see their ids.")
    return row
