"""Puts the web application together: its routes, console, middleware and background workers."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from functools import cache, partial
from typing import Any

from fastapi import FastAPI

from app import __version__
from app.common.logs import configure_logs
from app.common.settings import Settings
from app.console.site import add_console
from app.features.access.keys import caller_with_key
from app.features.access.routes import keys
from app.features.amendments.routes import amending
from app.features.analyses.routes import analysing
from app.features.audit.routes import auditing
from app.features.corrections.routes import correcting, emergencies
from app.features.deviations.routes import deviating
from app.features.events.courier import Courier
from app.features.events.routes import notifying
from app.features.events.timed_events import TimedEventWorker
from app.features.interims.routes import closing
from app.features.kits.routes import stocking
from app.features.participants.routes import enrolling, recording
from app.features.recovery.routes import recovering
from app.features.redcap.poller import Poller
from app.features.redcap.routes import linked, triggers
from app.features.reports.routes import following, reporting
from app.features.screening.routes import screening
from app.features.simulations.dispatcher import Dispatcher
from app.features.simulations.routes import simulating
from app.features.size_review.routes import sizing
from app.features.transfers.routes import filing
from app.features.trials.routes import ending, setting_up
from app.storage.db.engine import Database
from app.web.guard import KeyLookups
from app.web.health import monitoring, probes
from app.web.observing import ObservingMiddleware
from app.web.prefix import PathPrefixMiddleware
from app.web.problems import handle_problems
from app.web.swagger import INTRODUCTION, add_swagger, complete_document
from app.web.traffic import BadKeyCounter, ConcurrencyLimits

# The API's documentation lists them in this order: a coordinator's daily work comes first, and then
# the rest of a trial's life. The examples must run in it, from top to bottom.
_ROUTE_GROUPS = (
    setting_up,
    enrolling,
    recording,
    filing,
    correcting,
    deviating,
    screening,
    emergencies,
    stocking,
    closing,
    following,
    recovering,
    sizing,
    amending,
    ending,
    reporting,
    auditing,
    simulating,
    analysing,
    keys,
    notifying,
    linked,
    monitoring,
)


def create_app(settings: Settings | None = None) -> FastAPI:
    """Make the application. Its database must have been prepared by `app.startup` first."""
    settings = settings or Settings.load()
    configure_logs(settings.log_level)
    app = FastAPI(
        title="Lagwise",
        version=__version__,
        description=INTRODUCTION,
        openapi_tags=[group.tag for group in _ROUTE_GROUPS],
        # A relative address holds behind any proxy that strips a prefix we were not told of.
        servers=[{"url": settings.path_prefix or "."}],
        lifespan=_lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        # FastAPI's own telemetry could carry request bodies, and so outcomes, elsewhere.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.settings = settings
    app.state.concurrency = ConcurrencyLimits()
    app.state.bad_keys = BadKeyCounter()
    app.add_middleware(ObservingMiddleware)
    if settings.path_prefix:
        app.add_middleware(PathPrefixMiddleware, settings.path_prefix)
    handle_problems(app)
    _add_routes(app)
    add_swagger(app)
    add_console(app)
    _complete_openapi(app)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    """Keep the database open and the background workers running while the application runs."""
    settings: Settings = app.state.settings
    with ExitStack() as stack:
        database = Database(settings.database_url)
        stack.callback(database.close)
        app.state.database = database
        app.state.keys = KeyLookups(partial(caller_with_key, database))
        app.state.dispatcher = stack.enter_context(Dispatcher(database, settings).running())
        may_call_other_systems = settings.outbound_hosts or settings.smtp_host
        if may_call_other_systems:
            for worker_class in (Courier, TimedEventWorker, Poller):
                stack.enter_context(worker_class(database, settings).running())
        yield


def _add_routes(app: FastAPI) -> None:
    routers = [group.router for group in _ROUTE_GROUPS]
    routers += [probes, triggers]
    for router in routers:
        app.router.routes.extend(router.routes)


def _complete_openapi(app: FastAPI) -> None:
    """Have the app add our own parts to FastAPI's OpenAPI document, when first asked for it."""
    generate_document = app.openapi

    @cache
    def completed_document() -> dict[str, Any]:
        return complete_document(generate_document())

    app.openapi = completed_document  # type: ignore[method-assign]
