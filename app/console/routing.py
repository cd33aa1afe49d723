"""Serving a request for a page.

It is checked in this order: the session, the caller's permission, the form, and the form's CSRF
token. A refusal or a crash becomes an error page.
"""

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
from app.common.logs import crash_fields, log
from app.common.requests.text import fold
from app.console import cookies
from app.console.blocks import Actions, Screen, warnings
from app.console.page import ConsolePage, Reply, back_to_trial_or_start, redirect
from app.console.page_request import PageRequest
from app.console.rendering import render
from app.features.access import sessions
from app.formats.documents.document import Paragraph
from app.storage.db.faults import fault_for_log
from app.web.bodies import ReceivedRequest
from app.web.spooling import spooled_body
from app.web.traffic import ConcurrencyLimits

_SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Frame-Options": "DENY",
}
_ERROR_TITLES = {
    403: "Not allowed",
    404: "Not found",
    500: "Something went wrong",
    503: "Try again",
}
_CRASHED = "Lagwise has a fault. Reloading this page is safe: nobody is ever randomized twice."


async def serve_page(page_class: type[ConsolePage], http_request: Request) -> Response:
    request = PageRequest(http_request)
    try:
        response = await _check_and_run(page_class(request), request)
    except Refusal as refusal:
        _log_refusal(request, refusal)
        response = _error_page(request, refusal.status, _explanations(refusal))
    except ClientDisconnect:
        raise
    except Exception as error:
        log.error("crash", **http_request.state.log, **crash_fields(error))
        response = _error_page(request, 500, [_CRASHED])
    for name, value in _SECURITY_HEADERS.items():
        response.headers.setdefault(name, value)
    return response


async def _check_and_run(page: ConsolePage, request: PageRequest) -> Response:
    is_post = request.http.method == "POST"
    cookie_name = cookies.VISITOR if page.is_public else cookies.SESSION
    secret = request.http.cookies.get(cookie_name, "")
    request.csrf_token = cookies.csrf_token(secret)

    session_has_ended = False
    if not page.is_public:
        idle_limit = timedelta(minutes=request.settings.session_idle_minutes)
        session = await run_in_threadpool(sessions.resume, request.database, secret, idle_limit)
        # A form from a session that has ended is still read, so that its answers can be saved.
        if not session or (session.ended and not is_post):
            return _redirect_to_sign_in(request, was_signed_out=bool(secret))
        session_has_ended = session.ended
        request.signed_in = session.caller
        request.http.state.log["key"] = session.caller.id
        if page.permission:
            session.caller.require(page.permission)

    handler: Callable[[], Reply] = page.show
    if is_post:
        max_bytes = MAX_CONSOLE_UPLOAD_BYTES if page.takes_uploads else MAX_BODY_BYTES
        await _read_form(request, max_bytes)
        is_genuine = bool(secret) and _has_csrf_token(request)
        if session_has_ended:
            if is_genuine:
                await run_in_threadpool(page.save_for_later)
            return _redirect_to_sign_in(request, was_signed_out=True)
        handler = page.act if is_genuine else page.refuse_stale_form

    async with _concurrency_limit(page, request, secret):
        return await run_in_threadpool(_run_handler, request, handler)


async def _read_form(request: PageRequest, max_bytes: int) -> None:
    """Put the form's answers, and its file if it has one, on the request."""
    posted: dict[str, str] = {}
    async with spooled_body(request.http, max_bytes) as body:
        try:
            received = ReceivedRequest(request.http, body, model=None)
            async with received.form(max_files=1) as form:
                for name, value in form.items():
                    if not isinstance(value, UploadFile):
                        posted[name] = value
                    elif value.filename:
                        posted[name] = value.filename
                        request.uploaded_file = await value.read()
        except (HTTPException, MultiPartException, ValueError) as error:
            detail = "The form could not be read. Go back, and send it again."
            raise InvalidInput([Mistake((), detail)]) from error
    request.posted = posted


def _has_csrf_token(request: PageRequest) -> bool:
    sent_token = request.posted.get("csrf", "").encode(errors="replace")
    return hmac.compare_digest(sent_token, request.csrf_token.encode())


def _concurrency_limit(page: ConsolePage, request: PageRequest, secret: str) -> Semaphore:
    """Give the semaphore on which this request waits for its turn."""
    limits: ConcurrencyLimits = request.http.app.state.concurrency
    trial_key = fold(request.http.path_params.get("trial", ""))
    if page.takes_uploads:
        return limits.turn("bulk")
    if request.http.method == "POST" and not page.is_public:
        # The second of a double click waits for the first, and then finds its work done.
        if page.loads_whole_trial:
            return limits.turn((trial_key, "whole"), at_once=1)
        return limits.turn(secret, at_once=1)
    return limits.turn(("console", trial_key, page.path))


def _run_handler(request: PageRequest, handler: Callable[[], Reply]) -> Response:
    if "trial" in request.http.path_params:
        # This also reads the trial, and refuses a caller who has no access to it.
        request.http.state.log["trial"] = request.trial.id
    reply = handler()
    return render(request, reply) if isinstance(reply, Screen) else reply


def _redirect_to_sign_in(request: PageRequest, *, was_signed_out: bool) -> Response:
    return_url = request.this_url()
    if return_url in (request.console_url(), request.console_url("sign-out")):
        return_url = ""
    ended = "yes" if was_signed_out else ""
    return redirect(request.console_url("sign-in", next=return_url, ended=ended))


def _log_refusal(request: PageRequest, refusal: Refusal) -> None:
    request.http.state.log["code"] = refusal.code
    if refusal.__cause__ and isinstance(refusal, DatabaseUnavailable | DatabaseRejected):
        request.http.state.log["fault"] = fault_for_log(refusal)


def _explanations(refusal: Refusal) -> list[str]:
    if isinstance(refusal, TrialNotFound):
        return ["There is no trial at this address. The first page lists yours."]
    if refusal.mistakes:
        return [mistake.detail for mistake in refusal.mistakes]
    return [refusal.detail]


def _error_page(request: PageRequest, status: int, explanations: list[str]) -> Response:
    request_id = request.http.state.log["request_id"]
    blocks = [
        *warnings(explanations),
        Paragraph(f"For help, quote the request id {request_id}.", "muted"),
        Actions([back_to_trial_or_start(request)]),
    ]
    title = _ERROR_TITLES.get(status, "This cannot be done")
    return render(request, Screen(title, blocks, status))
