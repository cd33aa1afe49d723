"""Dropping connections that never come to a request. uvicorn alone would keep them for ever."""

import asyncio

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.common import limits

_TIMED_OUT = b"HTTP/1.1 408 Request Timeout\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"


class HeaderTimeoutProtocol(HttpToolsProtocol):
    """It limits the wait for a request's headers, and for the end of a body that was refused."""

    _timer: asyncio.TimerHandle | None = None
    _in_headers = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_timer()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # uvicorn's `cycle` is the latest request on this connection, with its response.
        is_between_requests = self.cycle is None or self.cycle.response_complete
        if is_between_requests:
            self._start_timer()

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._in_headers = True

    def on_headers_complete(self) -> None:
        self._in_headers = False
        self._stop_timer()
        super().on_headers_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def _start_timer(self) -> None:
        # A timer that is running is left alone, so that a trickle of bytes gains no time.
        if self._timer is None:
            self._timer = self.loop.call_later(limits.MAX_SILENCE_SECONDS, self._drop)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _drop(self) -> None:
        if self._in_headers:
            self.transport.write(_TIMED_OUT)
        self.transport.close()
