"""The list of all the console's pages, and adding them to the application."""

from collections.abc import Awaitable, Callable
from importlib.resources import files
from itertools import chain

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles

from app.console.page import ConsolePage
from app.console.page_request import ROOT
from app.console.pages import (
    access,
    deviations,
    events,
    menus,
    outcomes,
    proposals,
    redcap_tasks,
    screening,
    sign_in,
    simulation_results,
    simulations,
)
from app.console.pages.participants import ParticipantPage
from app.console.routing import serve_page

PAGES: list[type[ConsolePage]] = [
    sign_in.SignIn,
    sign_in.GoToProvider,
    sign_in.BackFromProvider,
    sign_in.SignOut,
    menus.Start,
    *menus.START_MENU,
    menus.TrialPage,
    *chain.from_iterable(menus.TRIAL_MENUS.values()),
    ParticipantPage,
    *ParticipantPage.correction_tasks,
    outcomes.CorrectOutcome,
    outcomes.RetractOutcome,
    deviations.RecordDeviation,
    deviations.CorrectDeviation,
    screening.CountScreened,
    events.AddRecipient,
    events.AddWebhook,
    events.Deliveries,
    events.SendTest,
    events.SendAgain,
    events.RemoveSubscriber,
    redcap_tasks.LinkRedcap,
    redcap_tasks.ReadRedcap,
    redcap_tasks.DecideFinding,
    redcap_tasks.UnlinkRedcap,
    access.AddPerson,
    access.Revoke,
    access.KeyTrail,
    simulations.SimulateNewTrial,
    simulations.SimulateNewTrialFromFile,
    simulations.ProposeNewTrial,
    simulations.ProposeNewTrialFromFile,
    proposals.CreateTrialFromProposal,
    simulation_results.Simulation,
    # Its path matches every address, so it must come last.
    menus.NotFoundPage,
]


def add_console(app: FastAPI) -> None:
    app.mount(f"{ROOT}/static", StaticFiles(directory=str(files("app.console") / "static")))
    for page in PAGES:
        path = f"{ROOT}/{page.path}".removesuffix("/")
        app.add_api_route(path, _endpoint(page), methods=["GET", "POST"], include_in_schema=False)


def _endpoint(page: type[ConsolePage]) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        return await serve_page(page, request)

    return endpoint
