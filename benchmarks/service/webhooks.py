"""Enrolments in a trial with a webhook, whose receiver takes every event, or hangs."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from statistics import median

import httpx

from app.storage.db.engine import Database
from benchmarks.service.figures import Figure, timed
from benchmarks.service.load import Load, enrol, in_turn
from benchmarks.service.trials import build
from tests.support.process import eventually

_CLIENTS, _EACH = 16, 200


def with_webhooks(url: str, api: httpx.Client, database: Database, floor: str) -> Iterator[Figure]:
    drains = []

    def load(trial: str) -> Load:
        return enrol(f"{url}/v1/trials/{trial}/participants", _CLIENTS, _EACH)

    def is_drained() -> bool:
        return not api.get("/v1/trials/heard/webhooks").json()["items"][0]["waiting"]

    def load_and_drain() -> Load:
        """What is left to send must not slow the floor's turn."""
        found = load("heard")
        drains.append(found.seconds + timed(lambda: eventually(is_drained)))
        return found

    # Nothing accepts on the second one, so a delivery connects and then waits.
    with _receiver() as listening, socket.create_server(("127.0.0.1", 0)) as deaf:
        for trial, port in ("heard", listening), ("unheard", deaf.getsockname()[1]):
            build(database, trial, 1_000)
            hook = {"url": f"http://127.0.0.1:{port}/", "events": ["participant.enrolled"]}
            api.post(f"/v1/trials/{trial}/webhooks", json=hook | {"id": "hook"})
        bare, heard, unheard = in_turn(
            partial(enrol, floor, _CLIENTS, _EACH), load_and_drain, partial(load, "unheard")
        )
        for trial in "heard", "unheard":
            api.delete(f"/v1/trials/{trial}/webhooks/hook")
    yield Figure("enrolments with a webhook / the floor", heard.rate, bare.rate, "/s", 0.5, True)
    yield Figure("the same, as its receiver hangs", unheard.rate, bare.rate, "/s", 0.5, True)
    print(f"  (enrolled and delivered: {_CLIENTS * _EACH / median(drains):.0f} a second)")


@contextmanager
def _receiver() -> Iterator[int]:
    """Its port. It is as light as the clients are, since it shares their cores."""

    def serve() -> None:
        with suppress(OSError):
            while True:
                with listener.accept()[0] as connection:
                    while received := connection.recv(2**16):
                        if received.endswith(b"}}"):
                            connection.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]
