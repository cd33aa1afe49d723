"""Enrolments in a trial with a webhook, whose receiver takes every event, or hangs."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from statistics import median

import httpx

from app.common.caller import SERVICE
from app.storage.db.engine import Database
from app.storage.ledger.context import RequestContext
from benchmarks.service.figures import Figure, timed
from benchmarks.service.load import Load, enrol, in_turn
from benchmarks.service.trials import build, top_up
from tests.support.process import eventually

_CLIENTS, _EACH, _EACH_WITH_KITS = 16, 200, 50


def with_webhooks(url: str, api: httpx.Client, database: Database, floor: str) -> Iterator[Figure]:
    drains = []

    def load(trial: str, each: int = _EACH) -> Load:
        return enrol(f"{url}/v1/trials/{trial}/participants", _CLIENTS, each)

    def drain(trial: str) -> None:
        """What is left to send must not slow the next turn."""
        eventually(
            lambda: not api.get(f"/v1/trials/{trial}/webhooks").json()["items"][0]["waiting"]
        )

    def load_and_drain() -> Load:
        found = load("heard")
        drains.append(found.seconds + timed(partial(drain, "heard")))
        return found

    def load_with_kits() -> Load:
        with RequestContext(database, SERVICE).trial("kits").change() as ledger:
            top_up(ledger, _CLIENTS * _EACH_WITH_KITS)
        found = load("kits", _EACH_WITH_KITS)
        drain("kits")
        return found

    # Nothing accepts on the second one, so a delivery connects and then waits.
    with _receiver() as listening, socket.create_server(("127.0.0.1", 0)) as deaf:
        ports = {"heard": listening, "unheard": deaf.getsockname()[1], "kits": listening}
        for trial, port in ports.items():
            build(database, trial, 1_000, kits=trial == "kits")
            hook = {
                "url": f"http://127.0.0.1:{port}/",
                "events": ["participant.enrolled", "stock.low"],
            }
            api.post(f"/v1/trials/{trial}/webhooks", json=hook | {"id": "hook"})
        bare, *loads = in_turn(
            partial(enrol, floor, _CLIENTS, _EACH),
            load_and_drain,
            load_with_kits,
            partial(load, "unheard"),
        )
        for trial in ports:
            api.delete(f"/v1/trials/{trial}/webhooks/hook")
    cases = "a webhook", "a webhook and kits", "a webhook that hangs"
    for case, found in zip(cases, loads, strict=True):
        yield Figure(f"enrolments with {case} / the floor", found.rate, bare.rate, "/s", 0.5, True)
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
