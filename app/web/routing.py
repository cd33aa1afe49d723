"""Declaring a route that needs an access key, with all that the OpenAPI document says of it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, TypeVar, cast, get_type_hints

from fastapi import APIRouter, Response

from app.common import errors, examples
from app.common.examples import NamedExample
from app.common.limits import MAX_BODY_BYTES, MAX_BULK_BODY_BYTES
from app.common.permissions import ALLOWED, Permission
from app.storage.ledger.context import TrialContext
from app.web.admission import KeyedRoute, RouteTerms
from app.web.on_behalf import ON_BEHALF_PARAMETER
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
    """A group of operations, as Swagger UI shows it. Call it to get an endpoint's decorator."""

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
        example_summary: str = examples.SUMMARY,
        more_examples: Sequence[NamedExample] = (),
        bulk: bool = False,
        whole_trial: bool = False,
        gives: str | None = None,
        **options: Any,
    ) -> Callable[[Endpoint], Endpoint]:
        """Declare the route at an address such as "GET /metrics".

        `refusals` are its own, beyond those that any route can give.
        `creates` is the model of a 201, which a retry gets as a 200.
        `checks` is the model of a dry run's 200, if that differs.
        `example` is the request that Swagger UI fills in. If there are `more_examples`, it leads
        their list, as `example_summary`.
        A `bulk` operation takes a larger body than others do.
        A `whole_trial` operation holds all of a trial, or of its report, in memory.
        `gives` is the media type of a file that it sends. Any other options go to FastAPI.
        """
        method, path = address.split()
        roles = list(ALLOWED[permission])
        is_about_a_trial = "{trial}" in path
        changes_a_trial = is_about_a_trial and method != "GET"
        if is_about_a_trial:
            refusals = (errors.TrialNotFound, errors.UnknownMethod, *refusals)
        if changes_a_trial:
            refusals = (*refusals, errors.PracticeMismatch)
        responses = _responses(refusals, creates=creates, checks=checks, file_type=gives)
        extra: dict[str, Any] = {"security": [{"key": []}], "x-roles": roles}
        if method != "GET" and permission is not Permission.PLAN:
            # Analyses and simulations leave no entry on any trail.
            extra["parameters"] = [ON_BEHALF_PARAMETER]
        if example is not None:
            first = NamedExample(examples.TRIAL, example_summary, example)
            content = _example_content([first, *more_examples], changes_a_trial=changes_a_trial)
            extra["requestBody"] = {"content": {"application/json": content}}
        if creates:
            options.setdefault("status_code", 201)
            options.setdefault("response_model", creates)
        if gives:
            options["response_class"] = Response
        body_limit = MAX_BULK_BODY_BYTES if bulk else MAX_BODY_BYTES

        def register(endpoint: Endpoint) -> Endpoint:
            if changes_a_trial:
                endpoint = _with_practice_check(endpoint)
            vars(endpoint)["terms"] = RouteTerms(permission, body_limit, whole_trial)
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


def _responses(
    refusals: Sequence[type[errors.Refusal]],
    *,
    creates: type | None,
    checks: type | None,
    file_type: str | None,
) -> dict[int | str, dict[str, Any]]:
    """Give the OpenAPI responses that FastAPI cannot work out from the endpoint."""
    responses = documented(*_ALWAYS_POSSIBLE, *refusals)
    responses[400] = _NOT_HTTP
    if file_type:
        schema = {"type": "string"}
        if "text/" not in file_type:
            schema["format"] = "binary"
        responses[200] = {"content": {file_type: {"schema": schema}}, "description": "The file."}
    elif creates and checks:
        responses[200] = {"model": creates | checks, "description": "A retry, or a dry run."}
    elif creates:
        responses[200] = {"model": creates, "description": "A retry: this was already stored."}
    return responses


def _example_content(listed: Sequence[NamedExample], *, changes_a_trial: bool) -> dict[str, Any]:
    """Give one example, or a list of named ones. OpenAPI does not allow both."""
    # So that an example that is sent as it stands cannot change a real trial.
    guard = {"practice": True} if changes_a_trial else {}
    if len(listed) == 1:
        return {"example": {**guard, **listed[0].body}}
    named = {
        name: {"summary": summary, "value": {**guard, **body}} for name, summary, body in listed
    }
    return {"examples": named}


def _with_practice_check(endpoint: Endpoint) -> Endpoint:
    """Wrap an endpoint so that its trial must be a practice or a real one, as its request says.

    It is done here so that no service can forget it.
    """
    request_parameter = _parameter_with_practice(endpoint)

    def checked(context: TrialContext, **arguments: Any) -> Any:
        practice = arguments[request_parameter].practice
        return endpoint(context.expecting(practice), **arguments)

    async def checked_async(**arguments: Any) -> Any:
        return await checked(**arguments)

    wrapper = checked_async if inspect.iscoroutinefunction(endpoint) else checked
    return cast(Endpoint, wraps(endpoint)(wrapper))


def _parameter_with_practice(endpoint: Callable[..., Any]) -> str:
    """Name the endpoint's one parameter whose model has the field `practice`."""
    names = [
        name
        for name, annotation in get_type_hints(endpoint).items()
        if name != "return" and "practice" in getattr(annotation, "model_fields", ())
    ]
    assert len(names) == 1, f"{endpoint.__name__} changes a trial, so its request needs `practice`"
    return names[0]
