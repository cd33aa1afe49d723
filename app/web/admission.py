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
    permission: Permission
    body_limit: int
    whole_trial: bool


class KeyedRoute(APIRoute):
    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        terms: RouteTerms = vars(self.endpoint)["terms"]
        holds_no_thread = inspect.iscoroutinefunction(self.endpoint)
        model = _model(self.body_field)
        known: list[str] = []
        for field in self.dependant.query_params:
            known += query.model_fields if (query := _model(field)) else [field.alias]

        async def admitted(request: Request) -> Response:
            shared, trial = request.app.state, request.path_params.get("trial")
            await check_key(request, terms.permission)
            _refuse_unknown_parameters(request, known)
            async with spooled_body(request, terms.body_limit) as body:
                request = ReceivedRequest(request, body, model)
                if holds_no_thread:
                    return await handle(request)
                async with _turn(shared.concurrency, terms, trial and fold(trial)):
                    response = await handle(request)
                    if terms.whole_trial:
                        await run_in_threadpool(release_memory)
                    return response

        return admitted


def _turn(limits: ConcurrencyLimits, terms: RouteTerms, trial: str | None) -> Semaphore:
    if terms.body_limit > MAX_BODY_BYTES:
        return limits.turn("bulk")
    if terms.whole_trial:
        # Side by side they would share one core, and finish no sooner for three times the memory.
        return limits.turn((trial, "whole"), at_once=1)
    return limits.turn((trial, terms.permission))


def _model(field: Any) -> type[Input] | None:
    kind = field and field.field_info.annotation
    return kind if inspect.isclass(kind) and issubclass(kind, Input) else None


def _refuse_unknown_parameters(request: Request, known: list[str]) -> None:
    if request.scope["query_string"]:
        detail = f"Unknown parameter. The parameters here are: {', '.join(known) or 'none'}."
        errors.refuse_mistakes(
            errors.Mistake((name,), detail) for name in request.query_params if name not in known
        )
