"""The order in which a request is let in: its key, its parameters, its body and then its turn.

A route that names no permission cannot be built, and no byte is read for a key that lacks it.
"""

import inspect
from asyncio import Semaphore
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool

from app.common import errors
from app.common.limits import MAX_BODY_BYTES
from app.common.memory import release_memory
from app.common.permissions import Permission
from app.common.requests.model import Input
from app.common.requests.text import fold
from app.web.bodies import ReceivedRequest
from app.web.guard import check_key
from app.web.spooling import spooled_body
from app.web.traffic import ConcurrencyLimits

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


@dataclass(frozen=True)
class RouteTerms:
    """What a route asks of a request. `Routes` stores it on the endpoint, as `terms`."""

    permission: Permission
    body_limit: int
    whole_trial: bool
    """The endpoint holds all of a trial, or of its report, in memory."""


class KeyedRoute(APIRoute):
    """A route that needs an access key."""

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        terms: RouteTerms = vars(self.endpoint)["terms"]
        is_async = inspect.iscoroutinefunction(self.endpoint)
        body_model = _input_model(self.body_field)
        known_parameters = self._query_parameter_names()

        async def admit_and_handle(request: Request) -> Response:
            await check_key(request, terms.permission)
            _refuse_unknown_parameters(request, known_parameters)
            async with spooled_body(request, terms.body_limit) as body:
                request = ReceivedRequest(request, body, body_model)
                if is_async:
                    # It holds no thread while it waits, so it needs no turn.
                    return await handle(request)
                async with _turn_for(request, terms):
                    response = await handle(request)
                    if terms.whole_trial:
                        await run_in_threadpool(release_memory)
                    return response

        return admit_and_handle

    def _query_parameter_names(self) -> list[str]:
        names: list[str] = []
        for field in self.dependant.query_params:
            model = _input_model(field)
            if model is None:
                names.append(field.alias)
            else:
                names.extend(model.model_fields)
        return names


def _turn_for(request: Request, terms: RouteTerms) -> Semaphore:
    """Give the semaphore of the lane in which this request waits."""
    limits: ConcurrencyLimits = request.app.state.concurrency
    if terms.body_limit > MAX_BODY_BYTES:
        return limits.turn("bulk")
    trial_id = request.path_params.get("trial")
    trial_key = fold(trial_id) if trial_id else None
    if terms.whole_trial:
        # Side by side they would share one core, and finish no sooner for three times the memory.
        return limits.turn((trial_key, "whole"), at_once=1)
    return limits.turn((trial_key, terms.permission))


def _input_model(field: Any) -> type[Input] | None:
    """Give the model of one of FastAPI's fields, if it has one of ours."""
    if field is None:
        return None
    annotation = field.field_info.annotation
    if inspect.isclass(annotation) and issubclass(annotation, Input):
        return annotation
    return None


def _refuse_unknown_parameters(request: Request, known: list[str]) -> None:
    if not request.scope["query_string"]:
        return
    detail = f"Unknown parameter. The parameters here are: {', '.join(known) or 'none'}."
    errors.refuse_mistakes(
        errors.Mistake((name,), detail) for name in request.query_params if name not in known
    )
