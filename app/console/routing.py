"""The order in which a request for a page is let in: its session, its role, its form, its token."""

import hmac
from asyncio import Semaphore
from collections.abc import Callable
from datetime import timedelta

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from app.common.errors import (
    DatabaseRejected,
    DatabaseUnavailable,
    InvalidInput,
    Mistake,
    Refusal,
    TrialNotFound,
)
from app.common.limits import MAX_BODY_BYTES, MAX_CONSOLE_UPLOAD_BYTES
from app.common.logs import crash, log
from app.common.requests.text import fold
from app.console import cookies
from app.console.blocks import Action, Actions, Screen
from app.console.page import ConsolePage, Reply, go_to
from app.console.page_request import PageRequest
from app.console.rendering import render
from app.features.access import sessions
from app.formats.documents.document import Paragraph
from app.storage.db.faults import fault
from app.web.bodies import ReceivedRequest
from app.web.spooling import spooled_body

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Frame-Options": "DENY",
}
_TITLES = {403: "Not allowed", 404: "Not found", 500: "Something went wrong", 503: "Try again"}
_CRASHED = "Lagwise has a fault. Reloading this page is safe: nobody is ever randomized twice."


async def answer(kind: type[ConsolePage], request: Request) -> Response:
    visit = PageRequest(request)
    try:
        reply = await _admit(kind, visit)
    except Refusal as refusal:
        request.state.log["code"] = refusal.code
        if refusal.__cause__ and isinstance(refusal, DatabaseUnavailable | DatabaseRejected):
            request.state.log["fault"] = fault(refusal)
        details = [mistake.detail for mistake in refusal.mistakes] or [refusal.detail]
        if isinstance(refusal, TrialNotFound):
            details = ["There is no trial at this address. The first page lists yours."]
        reply = _apology(visit, refusal.status, details)
    except ClientDisconnect:
        raise
    except Exception as error:
        log.error("crash", **request.state.log, **crash(error))
        reply = _apology(visit, 500, [_CRASHED])
    for name, value in _HEADERS.items():
        reply.headers.setdefault(name, value)
    return reply


async def _admit(kind: type[ConsolePage], visit: PageRequest) -> Response:
    request, page = visit.request, kind(visit)
    secret = request.cookies.get(cookies.VISITOR if kind.public else cookies.SESSION, "")
    visit.csrf, ended = cookies.form_token(secret), False
    if not kind.public:
        idle = timedelta(minutes=visit.settings.session_idle_minutes)
        session = await run_in_threadpool(sessions.resume, visit.database, secret, idle)
        if not session or (session.ended and request.method != "POST"):
            return _sign_in_first(visit, ended=bool(secret))
        visit.signed_in, ended = session
        request.state.log["key"] = session.caller.id
        if kind.permission:
            session.caller.require(kind.permission)
    step: Callable[[], Reply] = page.show
    if request.method == "POST":
        await _read_form(visit, MAX_CONSOLE_UPLOAD_BYTES if kind.uploads else MAX_BODY_BYTES)
        token = visit.posted.get("csrf", "").encode(errors="replace")
        genuine = bool(secret) and hmac.compare_digest(token, visit.csrf.encode())
        step = page.act if genuine else page.refuse_stale
        if ended:
            if genuine:
                await run_in_threadpool(page.save_for_later)
            return _sign_in_first(visit, ended=True)
    async with _turn(kind, visit, secret):
        return await run_in_threadpool(_run, visit, step)


def _run(visit: PageRequest, step: Callable[[], Reply]) -> Response:
    if "trial" in visit.request.path_params:
        visit.request.state.log["trial"] = visit.trial.id
    reply = step()
    return render(visit, reply) if isinstance(reply, Screen) else reply


def _turn(kind: type[ConsolePage], visit: PageRequest, secret: str) -> Semaphore:
    limits, trial = visit.request.app.state.concurrency, visit.request.path_params.get("trial", "")
    lane: tuple[object, ...] = (("console", fold(trial), kind.path),)
    if kind.uploads:
        lane = ("bulk",)
    elif visit.request.method == "POST" and not kind.public:
        # The second of a double click waits for the first, and then finds its work done.
        lane = (fold(trial), "whole") if kind.whole_trial else secret, 1
    turn: Semaphore = limits.turn(*lane)
    return turn


async def _read_form(visit: PageRequest, limit: int) -> None:
    posted: dict[str, str] = {}
    async with spooled_body(visit.request, limit) as body:
        try:
            async with ReceivedRequest(visit.request, body, None).form(max_files=1) as form:
                for name, value in form.items():
                    if not isinstance(value, UploadFile):
                        posted[name] = value
                    elif value.filename:
                        posted[name], visit.file = value.filename, await value.read()
        except (HTTPException, MultiPartException, ValueError) as error:
            detail = "The form could not be read. Go back, and send it again."
            raise InvalidInput([Mistake((), detail)]) from error
    visit.posted = posted


def _sign_in_first(visit: PageRequest, *, ended: bool) -> Response:
    then = visit.here()
    wanted = "" if then in (visit.top(), visit.top("sign-out")) else then
    return go_to(visit.top("sign-in", next=wanted, ended="yes" * ended))


def _apology(visit: PageRequest, status: int, details: list[str]) -> Response:
    back = Action("Back to the start", visit.top(), style="main")
    if visit.known_trial:
        back = Action("Back to the trial", visit.url(), style="main")
    quote = f"For help, quote the request id {visit.request.state.log['request_id']}."
    blocks = [*(Paragraph(detail, "warning") for detail in details), Paragraph(quote, "muted")]
    title = _TITLES.get(status, "This cannot be done")
    return render(visit, Screen(title, [*blocks, Actions([back])], status))
