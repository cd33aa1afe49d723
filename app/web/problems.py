"""Answering every error with a problem document, as RFC 9457 defines it."""

import json
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.routing import Match
from starlette.types import Scope

from app.common.errors import DatabaseRejected, DatabaseUnavailable, InvalidInput, Mistake, Refusal
from app.common.requests.model import as_mistake, is_absent
from app.storage.db.faults import fault_for_log

MEDIA_TYPE = "application/problem+json"

_HEADERS_BY_STATUS = {
    401: {"WWW-Authenticate": "Bearer"},
    408: {"Connection": "close"},
    429: {"Retry-After": "60"},
    503: {"Retry-After": "2"},
}
_DETAILS_BY_STATUS = {
    404: "There is nothing at this address. The service's docs page lists what there is.",
    405: "This address does not take this method. The header `Allow` lists what it takes.",
}


class FieldError(BaseModel):
    field: str = Field(description="The place in the request, such as `design.stages[2]`.")
    detail: str = Field(description="What is wrong, and what is allowed.")
    row: int | None = Field(None, exclude_if=is_absent, description="In an uploaded file.")
    column: str | None = Field(None, exclude_if=is_absent)
    value: str | None = Field(None, exclude_if=is_absent)


class Problem(BaseModel):
    """Why a request was refused."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="Stable, for programs.")
    detail: str = Field(description="What to do about it, for people.")
    errors: list[FieldError] = Field(description="For bad input: each place that is wrong.")
    request_id: str = Field(description="Quote this to whoever runs the service.")


def problem(
    scope: Scope, *, status: int, code: str, detail: str, mistakes: list[Mistake] | None = None
) -> Response:
    """Make the reply to a request that failed, and note its code in the request's log line."""
    log_fields = scope["state"]["log"]
    log_fields["code"] = code
    errors = [
        FieldError.model_construct(
            field=mistake.field,
            detail=mistake.detail,
            row=mistake.row,
            column=mistake.column,
            value=mistake.value,
        )
        for mistake in mistakes or []
    ]
    document = Problem.model_construct(
        title=HTTPStatus(status).phrase,
        status=status,
        code=code,
        detail=detail,
        errors=errors,
        request_id=log_fields["request_id"],
    )
    return Response(
        # `json.dumps` escapes to ASCII, and a mistake may quote text that is not valid Unicode.
        json.dumps(document.model_dump()),
        status_code=status,
        headers=_HEADERS_BY_STATUS.get(status),
        media_type=MEDIA_TYPE,
    )


def handle_problems(app: FastAPI) -> None:
    """Have the app answer our refusals, and FastAPI's own errors, with problem documents."""

    @app.exception_handler(Refusal)
    async def on_refusal(request: Request, refusal: Refusal) -> Response:
        return _refusal_response(request, refusal)

    @app.exception_handler(RequestValidationError)
    async def on_invalid_request(request: Request, error: RequestValidationError) -> Response:
        # The first step of a location says only which part of the request: body, query or path.
        mistakes = (
            as_mistake({**details, "loc": details["loc"][1:]}) for details in error.errors()
        )
        return _refusal_response(request, InvalidInput(mistakes))

    @app.exception_handler(HTTPException)
    async def on_http_error(request: Request, error: HTTPException) -> Response:
        return _http_error_response(request, error)


def documented(*refusals: type[Refusal]) -> dict[int | str, dict[str, Any]]:
    """Give the OpenAPI responses of a route that can refuse in these ways."""
    responses: dict[int | str, dict[str, Any]] = {}
    for status in sorted({refusal.status for refusal in refusals}):
        paragraphs = [
            f"`{refusal.code}`: {refusal.__doc__}"
            for refusal in refusals
            if refusal.status == status
        ]
        responses[status] = {
            "description": "\n\n".join(paragraphs),
            "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
        }
    return responses


def _refusal_response(request: Request, refusal: Refusal) -> Response:
    if isinstance(refusal, DatabaseUnavailable | DatabaseRejected) and refusal.__cause__:
        request.state.log["fault"] = fault_for_log(refusal)
    return problem(
        request.scope,
        status=refusal.status,
        code=refusal.code,
        detail=refusal.detail,
        mistakes=refusal.mistakes,
    )


def _http_error_response(request: Request, error: HTTPException) -> Response:
    """Answer an error that FastAPI raised as it looked for the route or read the body."""
    # FastAPI wraps whatever is raised while a body is read, even one of our own refusals.
    if isinstance(error.__cause__, Refusal):
        return _refusal_response(request, error.__cause__)
    status = error.status_code
    if status == HTTPStatus.BAD_REQUEST:
        detail = f"The upload cannot be read: {error.detail}. Send multipart/form-data."
        return _refusal_response(request, InvalidInput([Mistake((), detail)]))

    response = problem(
        request.scope,
        status=status,
        code=HTTPStatus(status).phrase.lower().replace(" ", "-"),
        detail=_DETAILS_BY_STATUS.get(status, error.detail),
    )
    response.headers.update(error.headers or {})
    if status == HTTPStatus.METHOD_NOT_ALLOWED:
        methods = _allowed_methods(request)
        if methods:
            response.headers["Allow"] = ", ".join(sorted(methods))
    return response


def _allowed_methods(request: Request) -> set[str]:
    """Give all the methods that this address takes.

    Each method has a route of its own, and the router names only the first that it found.
    """
    methods: set[str] = set()
    for route in request.app.routes:
        match, _ = route.matches(request.scope)
        # A partial match has the right path and the wrong method.
        if match is Match.PARTIAL:
            methods.update(route.methods)
    return methods
