"""Declaring a keyed route, with all that the OpenAPI document says of it."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast, get_type_hints

from fastapi import APIRouter, Response

from app.common import errors
from app.common.limits import MAX_BODY_BYTES, MAX_BULK_BODY_BYTES
from app.common.permissions import ALLOWED, Permission
from app.storage.ledger.context import TrialContext
from app.web.admission import KeyedRoute, RouteTerms
from app.web.problems import documented

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])

_ALWAYS_POSSIBLE = (
    errors.Unauthorized,
    errors.Forbidden,
    errors.RequestTimeout,
    errors.BodyTooLarge,
    errors.InvalidInput,
    errors.TooManyBadKeys,
    errors.DatabaseRejected,
    errors.DatabaseUnavailable,
)
_NOT_HTTP = {
    "description": "From the web server: this is not valid HTTP, or the URL is over 64 KiB.",
    "content": {"text/plain": {"schema": {"type": "string"}}},
}


class Routes:
    """A group of operations, as Swagger UI shows it."""

    def __init__(self, tag: str, description: str) -> None:
        self.tag = {"name": tag, "description": description}
        self.router = APIRouter(tags=[tag], route_class=KeyedRoute)

    def __call__(
        self,
        address: str,
        summary: str,
        permission: Permission,
        *refusals: type[errors.Refusal],
        creates: type | None = None,
        checks: type | None = None,
        example: Mapping[str, object] | None = None,
        bulk: bool = False,
        whole_trial: bool = False,
        gives: str | None = None,
        **options: Any,
    ) -> Callable[[Endpoint], Endpoint]:
        """`creates` is the model of a 201 that a retry gets as a 200, and `gives` a file's type.

        `checks` is the model of a dry run's 200, if that differs.
        A `whole_trial` operation holds all of a trial, or of its report, in memory.
        """
        method, path = address.split()
        roles = list(ALLOWED[permission])
        if "{trial}" in path:
            refusals = (errors.TrialNotFound, errors.UnknownMethod, *refusals)
        changes_a_trial = "{trial}" in path and method != "GET"
        if changes_a_trial:
            refusals = (*refusals, errors.PracticeMismatch)
            example = None if example is None else {"practice": True, **example}
        responses = documented(*_ALWAYS_POSSIBLE, *refusals)
        responses[400] = _NOT_HTTP
        extra: dict[str, Any] = {"security": [{"key": []}], "x-roles": roles}
        if creates:
            options = {"status_code": 201, "response_model": creates, **options}
            responses[200] = {"model": creates, "description": "A retry: this was already stored."}
        if creates and checks:
            responses[200] = {"model": creates | checks, "description": "A retry, or a dry run."}
        if gives:
            options["response_class"] = Response
            schema = {"type": "string"} | ({} if "text/" in gives else {"format": "binary"})
            responses[200] = {"content": {gives: {"schema": schema}}, "description": "The file."}
        if example is not None:
            extra["requestBody"] = {"content": {"application/json": {"example": example}}}

        def register(endpoint: Endpoint) -> Endpoint:
            if changes_a_trial:
                endpoint = _for_the_same_kind_only(endpoint)
            vars(endpoint)["terms"] = RouteTerms(
                permission, MAX_BULK_BODY_BYTES if bulk else MAX_BODY_BYTES, whole_trial
            )
            self.router.add_api_route(
                path,
                endpoint,
                methods=[method],
                summary=summary,
                description=f"{inspect.getdoc(endpoint) or ''}\n\nFor: {', '.join(roles)}.",
                operation_id=endpoint.__name__,
                responses=responses,
                openapi_extra=extra,
                **options,
            )
            return endpoint

        return register


def _for_the_same_kind_only(endpoint: Endpoint) -> Endpoint:
    """Binds the endpoint's trial to its request's `practice`, so that no service can forget it."""
    names = [
        name
        for name, kind in get_type_hints(endpoint).items()
        if "practice" in getattr(kind, "model_fields", ()) and name != "return"
    ]
    assert len(names) == 1, f"{endpoint.__name__} changes a trial, so its request needs `practice`"

    def bound(context: TrialContext, **given: Any) -> Any:
        return endpoint(context.expecting(given[names[0]].practice), **given)

    async def awaited(**given: Any) -> Any:
        return await bound(**given)

    wrapper = awaited if inspect.iscoroutinefunction(endpoint) else bound
    return cast(Endpoint, wraps(endpoint)(wrapper))
