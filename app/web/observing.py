"""A request id, a log line and metrics for every request, and a plain reply if it crashes."""

import os
import re
import secrets
import time

from prometheus_client import REGISTRY, CollectorRegistry, Histogram, generate_latest, multiprocess
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.common.logs import crash, log
from app.web.problems import problem

_USABLE_ID = re.compile(rb"[\w-]{8,64}")
_METHODS = {"GET", "POST", "DELETE", "HEAD", "PUT", "PATCH", "OPTIONS"}
_PROBES = {"/healthz", "/readyz"}
_CLIENT_LEFT = 499
_HEADERS = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]

_SECONDS = Histogram(
    "lagwise_request_seconds",
    "The time taken to answer, by route and status.",
    ["method", "route", "status"],
    buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10),
)


def metrics_text() -> bytes:
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)


class Observer:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, request_id, status = time.perf_counter(), _request_id(scope), 0
        line = scope.setdefault("state", {})["log"] = {"request_id": request_id.decode()}

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id), *_HEADERS]
            await send(message)

        try:
            await self._app(scope, receive, send_marked)
        except ClientDisconnect:
            status = _CLIENT_LEFT
        except Exception as error:
            log.error("crash", **line, **crash(error))
            if not status:
                detail = "Lagwise has a fault. Sending the same request again is safe."
                await problem(scope, 500, "internal-error", detail)(scope, receive, send_marked)
        seconds = time.perf_counter() - started
        # The route's pattern, not the path, which can hold a participant's id.
        route = getattr(scope.get("route"), "path", "unknown")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        _SECONDS.labels(method, route, status).observe(seconds)
        write = log.error if status >= 500 else log.debug if route in _PROBES else log.info
        write(
            "request", method=method, route=route, status=status, ms=round(seconds * 1e3, 1), **line
        )


def _request_id(scope: Scope) -> bytes:
    """A proxy's id is kept, so that its log and ours can be joined."""
    given: bytes = next((value for name, value in scope["headers"] if name == b"x-request-id"), b"")
    return given if _USABLE_ID.fullmatch(given) else secrets.token_hex(8).encode()
