"""Errors as RFC 9457 problem documents."""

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
from app.storage.db.faults import fault

MEDIA_TYPE = "application/problem+json"

_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    408: {"Connection": "close"},
    429: {"Retry-After": "60"},
    503: {"Retry-After": "2"},
}
_HTTP_DETAILS = {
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
    scope: Scope, status: int, code: str, detail: str, mistakes: list[Mistake] | None = None
) -> Response:
    scope["state"]["log"]["code"] = code
    errors = [
        FieldError.model_construct(
            field=m.field, detail=m.detail, row=m.row, column=m.column, value=m.value
        )
        for m in mistakes or []
    ]
    document = Problem.model_construct(
        title=HTTPStatus(status).phrase,
        status=status,
        code=code,
        detail=detail,
        errors=errors,
        request_id=scope["state"]["log"]["request_id"],
    )
    # Escaped to ASCII, since a mistake may quote text that is not valid Unicode.
    return Response(json.dumps(document.model_dump()), status, _HEADERS.get(status), MEDIA_TYPE)


def handle_problems(app: FastAPI) -> None:
    @app.exception_handler(Refusal)
    async def refused(request: Request, refusal: Refusal) -> Response:
        if isinstance(refusal, DatabaseUnavailable | DatabaseRejected) and refusal.__cause__:
            request.state.log["fault"] = fault(refusal)
        return problem(
            request.scope, refusal.status, refusal.code, refusal.detail, refusal.mistakes
        )

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        # The first step says only which part of the request: body, query or path.
        found = (as_mistake({**each, "loc": each["loc"][1:]}) for each in error.errors())
        return await refused(request, InvalidInput(found))

    @app.exception_handler(HTTPException)
    async def unroutable(request: Request, error: HTTPException) -> Response:
        if isinstance(error.__cause__, Refusal):
            return await refused(request, error.__cause__)
        if error.status_code == HTTPStatus.BAD_REQUEST:
            detail = f"The upload cannot be read: {error.detail}. Send multipart/form-data."
            return await refused(request, InvalidInput([Mistake((), detail)]))
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "-")
        detail = _HTTP_DETAILS.get(error.status_code, error.detail)
        response = problem(request.scope, error.status_code, code, detail)
        response.headers.update(error.headers or {})
        if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED and (allowed := _methods_at(request)):
            response.headers["Allow"] = ", ".join(sorted(allowed))
        return response


def _methods_at(request: Request) -> set[str]:
    """Each method has a route of its own, and the router names only the first that it found."""
    return {
        method
        for route in request.app.routes
        if route.matches(request.scope)[0] is Match.PARTIAL
        for method in route.methods
    }


def documented(*refusals: type[Refusal]) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI responses of a route that can refuse in these ways."""
    return {
        status: {
            "description": "\n\n".join(
                f"`{refusal.code}`: {refusal.__doc__}"
                for refusal in refusals
                if refusal.status == status
            ),
            "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
        }
        for status in sorted({refusal.status for refusal in refusals})
    }
