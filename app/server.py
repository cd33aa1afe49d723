"""Runs the web application under uvicorn: in this process, in several workers or in a thread."""

import gc
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import uvicorn
from fastapi import FastAPI
from uvicorn.supervisors import Multiprocess

from app.common import limits
from app.common.errors import CannotStart
from app.common.memory import share_one_heap
from app.common.settings import Settings
from app.main import create_app
from app.web.connections import HeaderTimeoutProtocol

_UVICORN_OPTIONS: dict[str, Any] = {
    # Our own log has a line for each request, without the participant ids that paths hold.
    "access_log": False,
    "log_config": None,
    "server_header": False,
    "http": HeaderTimeoutProtocol,
    "ws": "none",
    "timeout_keep_alive": 75,
    "timeout_graceful_shutdown": 60,
    "timeout_worker_healthcheck": 30,
}


def listen(host: str, port: int) -> socket.socket:
    """Open the socket that the service will accept connections on."""
    try:
        first_address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        family = first_address[0]  # This says whether it is IPv4 or IPv6.
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise CannotStart(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --host or --port."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        # Only the kernel can tell a slow reader of a download from one who has stopped.
        milliseconds = int(limits.MAX_UNREAD_SECONDS * 1000)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
    return listener


def address(listener: socket.socket) -> str:
    """Give the URL that the socket listens at."""
    host, port = listener.getsockname()[:2]
    is_ipv6 = ":" in host
    return f"http://[{host}]:{port}" if is_ipv6 else f"http://{host}:{port}"


def _worker_app() -> FastAPI:
    """Make the application in a process that will serve it, and tune its use of memory."""
    share_one_heap()
    app = create_app()
    # What is loaded by now stays, so the collector need not pause requests to walk it.
    gc.freeze()
    # A large trial is many objects and few cycles, and each collection walks them all.
    gc.set_threshold(50_000)
    gc.enable()
    return app


def run(listener: socket.socket, workers: int) -> None:
    """Serve until stopped, and turn on the garbage collector that `lagwise serve` turned off."""
    config = uvicorn.Config(_worker_app, factory=True, workers=workers, **_UVICORN_OPTIONS)
    if workers == 1:
        uvicorn.Server(config).run([listener])
        return
    gc.enable()
    with TemporaryDirectory(prefix="lagwise-metrics-") as folder:
        # The workers pool their metrics through files in this folder.
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        Multiprocess(config, sockets=[listener]).run()


@contextmanager
def running_in_thread(settings: Settings, port: int = 0) -> Iterator[str]:
    """Run the real service on a loopback port while the block lasts, and yield its URL.

    Port 0 takes any free port.
    """
    with listen("127.0.0.1", port) as listener:
        url = address(listener)
        server = uvicorn.Server(uvicorn.Config(create_app(settings), **_UVICORN_OPTIONS))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        while thread.is_alive() and not server.started:
            time.sleep(0.005)
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
