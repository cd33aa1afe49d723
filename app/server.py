"""Running the web application under uvicorn."""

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

# Our own log has a line for each request, without the participant ids that paths hold.
_OPTIONS: dict[str, Any] = {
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
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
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
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _worker_app() -> FastAPI:
    share_one_heap()
    app = create_app()
    # What is loaded by now stays, so the collector need not pause requests to walk it.
    gc.freeze()
    # A large trial is many objects and few cycles, and each look walks them all.
    gc.set_threshold(50_000)
    gc.enable()
    return app


def run(listener: socket.socket, workers: int) -> None:
    config = uvicorn.Config(_worker_app, factory=True, workers=workers, **_OPTIONS)
    if workers == 1:
        uvicorn.Server(config).run([listener])
        return
    gc.enable()
    with TemporaryDirectory(prefix="lagwise-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        Multiprocess(config, sockets=[listener]).run()


@contextmanager
def running_in_thread(settings: Settings, port: int = 0) -> Iterator[str]:
    """The real service on a loopback port, for as long as the block lasts. 0 is a free one."""
    with listen("127.0.0.1", port) as listener:
        url = address(listener)
        server = uvicorn.Server(uvicorn.Config(create_app(settings), **_OPTIONS))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        while thread.is_alive() and not server.started:
            time.sleep(0.005)
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
