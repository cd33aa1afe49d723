"""Every page of the console, and its place in the application."""

from collections.abc import Awaitable, Callable
from importlib.resources import files

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles

from app.console.page import ConsolePage
from app.console.page_request import ROOT
from app.console.pages import access, events, menus, redcap, sign_in, simulations
from app.console.pages.participants import ParticipantPage
from app.console.routing import answer

PAGES: list[type[ConsolePage]] = [
    sign_in.SignIn,
    sign_in.GoToProvider,
    sign_in.BackFromProvider,
    sign_in.SignOut,
    menus.Start,
    *menus.OF_THE_SERVICE,
    menus.TrialPage,
    *(page for pages in menus.TRIAL_MENUS.values() for page in pages),
    ParticipantPage,
    *ParticipantPage.tasks_of_its_own,
    events.AddRecipient,
    events.AddWebhook,
    events.Deliveries,
    events.SendTest,
    events.SendAgain,
    events.RemoveSubscriber,
    redcap.LinkRedcap,
    redcap.ReadRedcap,
    redcap.DecideFinding,
    redcap.UnlinkRedcap,
    access.AddPerson,
    access.Revoke,
    access.KeyTrail,
    simulations.SimulateNewTrial,
    simulations.SimulateNewTrialFromFile,
    simulations.Simulation,
    menus.NotFoundPage,
]


def add_console(app: FastAPI) -> None:
    app.mount(f"{ROOT}/static", StaticFiles(directory=str(files("app.console") / "static")))
    for page in PAGES:
        path = f"{ROOT}/{page.path}".removesuffix("/")
        app.add_api_route(path, _endpoint(page), methods=["GET", "POST"], include_in_schema=False)


def _endpoint(page: type[ConsolePage]) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        return await answer(page, request)

    return endpoint
