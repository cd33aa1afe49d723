"""The routes that close a stage, and that read interim analyses and the probabilities in force."""

from typing import Annotated

from fastapi import Query, Response
from fastapi.responses import StreamingResponse

from app.common import errors
from app.common.paging import Page
from app.common.permissions import Permission
from app.features.interims import service
from app.features.interims.schemas import Allocation, CloseRequest, InterimInputs
from app.features.progress.ending import EndingCheck, EndingOptions
from app.trial.interim import StoredInterim
from app.web.parameters import OnTrial, Paged, StageInPath, as_json, created
from app.web.routing import Routes

closing = Routes(
    "Close stages", "At the end of each stage the service learns from the outcomes so far."
)


@closing(
    "POST /v1/trials/{trial}/interims",
    "Close the open stage",
    Permission.DIRECT,
    errors.WrongStage,
    errors.TrialComplete,
    errors.TrialPaused,
    creates=StoredInterim,
    checks=EndingCheck,
    example={"stage": 1},
)
def close_stage(
    context: OnTrial, request: CloseRequest, options: Annotated[EndingOptions, Query()]
) -> Response:
    """Runs the interim and opens the next stage with new probabilities. This cannot be undone.

    Outcomes that come after the very last stage has closed are not in the report. Use
    `dry_run` first, to see what would end and who would be left out.
    """
    if options.dry_run:
        return created(service.check_closing(context, request.stage), is_new=False)
    interim, is_new = service.close(context, request.stage)
    return created(interim, is_new)


@closing(
    "GET /v1/trials/{trial}/interims",
    "List the interims",
    Permission.READ_RESULTS,
    response_model=Page[StoredInterim],
)
def list_interims(context: OnTrial, paging: Paged) -> Response:
    """One for each closed stage."""
    return as_json(service.list_interims(context, paging))


@closing(
    "GET /v1/trials/{trial}/interims/{stage}",
    "Read an interim",
    Permission.READ_RESULTS,
    errors.InterimNotFound,
    response_model=StoredInterim,
)
def get_interim(context: OnTrial, stage: StageInPath) -> Response:
    """As it was when the stage closed. Later outcomes and corrections do not change it."""
    return as_json(service.get(context, stage))


@closing(
    "GET /v1/trials/{trial}/interims/{stage}/inputs",
    "Read what an interim was computed from",
    Permission.READ_RESULTS,
    errors.InterimNotFound,
    response_model=InterimInputs,
)
def get_interim_inputs(context: OnTrial, stage: StageInPath) -> Response:
    """Counts, sums and sums of squares, with arms and strata in the design's order."""
    return StreamingResponse(service.get_inputs(context, stage), media_type="application/json")


@closing(
    "GET /v1/trials/{trial}/allocation", "See the probabilities in force", Permission.READ_RESULTS
)
def get_allocation(context: OnTrial) -> Allocation:
    """Keep these from anyone who enrols: they help to guess the next assignment."""
    return service.allocation(context)
