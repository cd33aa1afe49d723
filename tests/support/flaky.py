"""A proxy on loopback that loses replies, or answers in the service's place."""

import json
from contextlib import contextmanager
from dataclasses import dataclass, field
from socket import SHUT_RDWR

from tests.support.loopback import serving
from tests.support.proxy import forwarded

PASS = "pass the request on, and its reply back"
LOSE_REPLY = "pass the request on, and then hang up"
CUT_REPLY = "pass the request on, and send half of its reply"


def problem(status, code, **headers):
    document = json.dumps({"code": code, "detail": "It is made up.", "later_field": 1})
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return (
        status,
        [("Content-Type", "application/problem+json"), *headers.items()],
        document.encode(),
    )


@dataclass
class Flaky:
    url: str = ""
    paths: list[str] = field(default_factory=list)


@contextmanager
def flaky_proxy(service_url, faults):
    """Each request meets the next of `faults`: one of the above, or a whole reply."""
    faults = iter(faults)
    flaky = Flaky()

    def answer(request, body):
        flaky.paths.append(request.path)
        fault = next(faults, PASS)
        if isinstance(fault, tuple):
            return fault
        status, headers, content = forwarded(service_url, request, request.path, body)
        if fault == LOSE_REPLY:
            request.connection.shutdown(SHUT_RDWR)
        if fault == CUT_REPLY:
            content = content[: len(content) // 2]
        return status, headers, content

    with serving(answer) as flaky.url:
        yield flaky
