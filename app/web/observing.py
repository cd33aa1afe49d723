"""A request id, a log line and metrics for every request, and a plain reply if it crashes."""

import os
import re
import secrets
import time

from prometheus_client import REGISTRY, CollectorRegistry, Histogram, generate_latest, multiprocess
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.common.logs import crash_fields, log
from app.web.problems import problem

_USABLE_REQUEST_ID = re.compile(rb"[\w-]{8,64}")
# Any other is counted as "other", so that a caller cannot add labels to the metrics.
_KNOWN_METHODS = {"GET", "POST", "DELETE", "HEAD", "PUT", "PATCH", "OPTIONS"}
_PROBE_ROUTES = {"/healthz", "/readyz"}
# These two statuses are for the log and the metrics, and are never sent. The second is nginx's.
_NO_REPLY_YET = 0
_CLIENT_LEFT = 499
_SAFETY_HEADERS = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]

_REQUEST_SECONDS = Histogram(
    "lagwise_request_seconds",
    "The time taken to answer, by route and status.",
    ["method", "route", "status"],
    buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10),
)


def metrics_text() -> bytes:
    """Give the metrics in Prometheus's format, over all the server's processes."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)


class ObservingMiddleware:
    """Middleware that sees every request. Code inside it adds to the log line, `state.log`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        request_id = _request_id(scope)
        status = _NO_REPLY_YET
        log_fields = {"request_id": request_id.decode()}
        scope.setdefault("state", {})["log"] = log_fields

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                id_header = (b"x-request-id", request_id)
                message["headers"] = [*message["headers"], id_header, *_SAFETY_HEADERS]
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        except ClientDisconnect:
            status = _CLIENT_LEFT
        except Exception as error:
            log.error("crash", **log_fields, **crash_fields(error))
            if status == _NO_REPLY_YET:
                detail = "Lagwise has a fault. Sending the same request again is safe."
                response = problem(scope, status=500, code="internal-error", detail=detail)
                await response(scope, receive, send_with_headers)
        seconds = time.perf_counter() - started
        _record_request(scope, status=status, seconds=seconds, log_fields=log_fields)


def _record_request(
    scope: Scope, *, status: int, seconds: float, log_fields: dict[str, str]
) -> None:
    """Put a finished request in the metrics and in the log."""
    # This is the route's pattern, and not the path, which can hold a participant's id.
    route = getattr(scope.get("route"), "path", "unknown")
    method = scope["method"] if scope["method"] in _KNOWN_METHODS else "other"
    _REQUEST_SECONDS.labels(method, route, status).observe(seconds)
    if status >= 500:
        write_line = log.error
    elif route in _PROBE_ROUTES:
        write_line = log.debug
    else:
        write_line = log.info
    milliseconds = round(seconds * 1e3, 1)
    write_line("request", method=method, route=route, status=status, ms=milliseconds, **log_fields)


def _request_id(scope: Scope) -> bytes:
    """Give a proxy's id for the request, so that its log and ours can be joined, or a new one."""
    sent_ids: list[bytes] = [value for name, value in scope["headers"] if name == b"x-request-id"]
    if sent_ids and _USABLE_REQUEST_ID.fullmatch(sent_ids[0]):
        return sent_ids[0]
    return secrets.token_hex(8).encode()
