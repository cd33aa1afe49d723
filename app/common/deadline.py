"""A limit on the time of a whole exchange with another system."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class CallDeadline:
    """A timer that cuts a connection when its time is up.

    A socket's own timeout starts again with every byte, so it never ends a reply that drips in.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._socket: socket.socket | None = None
        self._timer: threading.Timer | None = None
        self._has_passed = False

    def watch(self, connection: socket.socket) -> None:
        """Watch this connection in place of the last one. Call it before TLS begins."""
        self.close()
        with self._lock:
            # TLS takes the original socket over, and a copy still reaches the same connection.
            self._socket = connection.dup()
            if self._has_passed:
                self._cut_connection()

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Raise TimeoutError if the block takes longer than this."""
        self._has_passed = False
        self.restart(seconds)
        try:
            yield
        except Exception:
            if not self._has_passed:
                raise
        finally:
            self._cancel_timer()
        # A block may also end without an error, since a cut can look like the end of a reply.
        if self._has_passed:
            raise TimeoutError

    def restart(self, seconds: float) -> None:
        """Give the block that is running this long from now."""
        self._cancel_timer()
        self._timer = threading.Timer(seconds, self._expire)
        self._timer.daemon = True
        self._timer.start()

    def close(self) -> None:
        """Stop watching the connection, and close this copy of its socket."""
        with self._lock:
            if self._socket is not None:
                self._socket.close()
            self._socket = None

    def _cancel_timer(self) -> None:
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
            self._timer = None

    def _expire(self) -> None:
        with self._lock:
            # A timer that was cancelled just as it fired must not cut the next exchange.
            if threading.current_thread() is self._timer:
                self._has_passed = True
                self._cut_connection()

    def _cut_connection(self) -> None:
        if self._socket is not None:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
