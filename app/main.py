"""The web application: every group of routes, in the order of a trial's life."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from functools import cache, partial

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
from app.features.simulations.dispatcher import Dispatcher
from app.features.simulations.routes import simulating
from app.features.transfers.routes import filing
from app.features.trials.routes import ending, setting_up
from app.storage.db.engine import Database
from app.web.guard import KeyLookups
from app.web.health import monitoring, probes
from app.web.observing import Observer
from app.web.prefix import UnderPrefix
from app.web.problems import handle_problems
from app.web.swagger import INTRODUCTION, add_swagger, complete_document
from app.web.traffic import BadKeys, ConcurrencyLimits

GROUPS = (
    setting_up,
    enrolling,
    recording,
    filing,
    correcting,
    emergencies,
    stocking,
    closing,
    following,
    amending,
    recovering,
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
    """The database must have been prepared: see `app.startup`."""
    settings = settings or Settings.load()
    configure_logs(settings.log_level)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with ExitStack() as stack:
            database = app.state.database = Database(settings.database_url)
            stack.callback(database.close)
            app.state.keys = KeyLookups(partial(caller_with_key, database))
            app.state.dispatcher = stack.enter_context(Dispatcher(database, settings).running())
            if settings.outbound_hosts or settings.smtp_host:
                for kind in Courier, TimedEventWorker, Poller:
                    stack.enter_context(kind(database, settings).running())
            yield

    app = FastAPI(
        title="Lagwise",
        version=__version__,
        description=INTRODUCTION,
        openapi_tags=[group.tag for group in GROUPS],
        # A relative address holds behind any proxy that strips a prefix we were not told of.
        servers=[{"url": settings.path_prefix or "."}],
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        # FastAPI's own telemetry could carry request bodies, and so outcomes, elsewhere.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.settings = settings
    app.state.concurrency, app.state.bad_keys = ConcurrencyLimits(), BadKeys()
    app.add_middleware(Observer)
    if settings.path_prefix:
        app.add_middleware(UnderPrefix, settings.path_prefix)
    handle_problems(app)
    for router in (*(group.router for group in GROUPS), probes, triggers):
        app.router.routes.extend(router.routes)
    add_swagger(app)
    add_console(app)
    describe = app.openapi
    app.openapi = cache(lambda: complete_document(describe()))  # type: ignore[method-assign]
    return app
