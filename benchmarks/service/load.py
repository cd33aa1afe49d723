"""Clients so light that the server, not they, is what is measured."""

import asyncio
import itertools
import json
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from urllib.parse import urlsplit

from benchmarks.service.trials import covariates
from tests.support.process import KEY

_ROUNDS = 8
_numbers = itertools.count()


@dataclass(frozen=True)
class Load:
    seconds: float
    latencies: list[float]

    def __add__(self, other: "Load") -> "Load":
        return Load(self.seconds + other.seconds, self.latencies + other.latencies)

    @property
    def rate(self) -> float:
        return len(self.latencies) / self.seconds

    def percentile(self, share: float) -> float:
        return sorted(self.latencies)[int(share * len(self.latencies))]


def enrol(url: str, clients: int, each: int, sites: Sequence[str] = ()) -> Load:
    """Every client sends `each` new people, one after another, over one connection."""
    target, latencies = urlsplit(url), list[float]()

    async def client() -> None:
        reader, writer = await asyncio.open_connection(target.hostname, target.port)
        for number in itertools.islice(_numbers, each):
            site = {"site": sites[number * 7 % len(sites)]} if sites else {}
            body = json.dumps({"id": f"load-{number}", "covariates": covariates(number), **site})
            started = time.perf_counter()
            writer.write(
                f"POST {target.path} HTTP/1.1\r\nHost: lagwise\r\nAuthorization: Bearer {KEY}\r\n"
                "Content-Type: application/json\r\n"
                f"Content-Length: {len(body)}\r\n\r\n{body}".encode()
            )
            head = await reader.readuntil(b"\r\n\r\n")
            reply = await reader.readexactly(int(re.findall(rb"content-length: (\d+)", head)[0]))
            if not head.startswith(b"HTTP/1.1 201"):
                raise RuntimeError(reply.decode())
            latencies.append(time.perf_counter() - started)
        writer.close()

    async def everyone() -> None:
        await asyncio.gather(*(client() for _ in range(clients)))

    started = time.perf_counter()
    asyncio.run(everyone())
    return Load(time.perf_counter() - started, latencies)


def in_turn(*loads: Callable[[], Load]) -> list[Load]:
    """Round after round, so that a change in the machine's mood falls on all alike."""
    rounds = [[load() for load in loads] for _ in range(_ROUNDS + 1)]
    return [reduce(add, each) for each in zip(*rounds[1:], strict=True)]
