"""The routes for monitoring: two probes, which need no key, and the metrics."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from app import __version__
from app.common.errors import CannotStart, DatabaseRejected, DatabaseUnavailable
from app.common.permissions import Permission
from app.storage.db.faults import fault_for_log
from app.storage.db.handover import require_open
from app.storage.db.migrate import require_current_schema
from app.storage.db.requirements import require_not_read_only
from app.storage.db.room import why_no_room
from app.web.observing import metrics_text
from app.web.problems import documented
from app.web.routing import Routes

monitoring = Routes("Monitoring", "For whoever keeps the service running.")
probes = APIRouter(tags=[monitoring.tag["name"]])


class Health(BaseModel):
    status: str
    version: str


@probes.head("/healthz", include_in_schema=False)
@probes.get("/healthz", summary="Is the service up?", operation_id="healthz")
async def healthz() -> Health:
    """Needs no key, and does not touch the database."""
    return Health(status="ok", version=__version__)


@probes.head("/readyz", include_in_schema=False)
@probes.get(
    "/readyz",
    summary="Can it randomize?",
    operation_id="readyz",
    responses=documented(DatabaseUnavailable),
)
def readyz(request: Request) -> Health:
    """Needs no key. Checks that the database answers, takes writes and has the right schema."""
    database = request.app.state.database
    try:
        require_current_schema(database)
        with database.single_query() as connection:
            require_not_read_only(connection)
            require_open(connection)
    except (CannotStart, DatabaseRejected) as error:
        request.state.log["fault"] = fault_for_log(error)
        raise DatabaseUnavailable(
            "The database has moved, takes no changes, or is not of this release. The service's "
            "log says which."
        ) from None
    if disk_fault := why_no_room(database):
        request.state.log["fault"] = disk_fault
        raise DatabaseUnavailable(
            "The database's disk is full, or takes no writes. The service is ready again as soon "
            "as there is room."
        )
    return Health(status="ok", version=__version__)


@monitoring("GET /metrics", "Read the metrics", Permission.READ_METRICS, gives="text/plain")
def read_metrics() -> Response:
    """Request counts and times, for Prometheus. They hold nothing about any trial."""
    return Response(metrics_text(), media_type=CONTENT_TYPE_LATEST)
