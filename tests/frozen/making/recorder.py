"""Sending requests and keeping them with their replies."""

import re
from datetime import UTC, datetime, timedelta

from tests.frozen.exchanges import send
from tests.frozen.replies import VARIES

START = datetime(2025, 1, 6, 9, tzinfo=UTC)
# Times differ between the two recordings, which is how they are known to vary. A replay has no lag,
# and the first stored time of a day is 61 seconds after START's, so all three count the same days.
LAGS = {"sqlite": timedelta(seconds=7.25), "postgresql": timedelta(seconds=31.5)}

_TIMES_OR_HEX = re.compile(r"(\d{4}-\d\d-\d\d[T ][\d:.]+Z?(; )?)+|[0-9a-f]{12,}")


class Maker:
    """For what goes into the dumps. Times and luck are the same on every run."""

    def __init__(self, server, luck):
        self.server, self.luck, self.now = server, luck, START

    def move_to(self, time):
        self.now = time

    def __call__(self, method, path, status=200, varies=(), **request):
        self.now += timedelta(seconds=61, microseconds=250)
        self.server.set(self.now, self.luck)
        reply = send(self.server.http, {"method": method, "path": path, **request})
        assert reply["status"] == status, (path, request, reply)
        return reply.get("body")


class Recorder:
    """For what is replayed. Luck is real. The day is fixed, since reports count by the day."""

    def __init__(self, server, kind, day=400):
        self.server, self.exchanges, self.at = server, [], START + timedelta(days=day)
        self._lag = LAGS[kind]

    def move_to(self, time):
        self.at = time

    def __call__(self, method, path, status=200, varies=(), **request):
        request = {"method": method, "path": path, **request, "at": self.at.isoformat()}
        self.server.set(self.at + self._lag, None)
        reply = send(self.server.http, request)
        assert reply["status"] == status and reply.get("opens", True), (path, reply)
        self.exchanges.append({"request": request, "reply": unpinned(reply, varies)})
        return reply.get("body")


def unpinned(value, names):
    """With the fields of these names left free, such as the release's own version."""
    if isinstance(value, list):
        return [unpinned(item, names) for item in value]
    if not isinstance(value, dict):
        return value
    return {name: VARIES if name in names else unpinned(v, names) for name, v in value.items()}


def merged(one, other, place=""):
    """Two databases' recordings as one. They may differ only in times, hashes and ids."""
    if one == other:
        return one
    if isinstance(one, dict) and one.keys() == other.keys():
        return {name: merged(one[name], other[name], f"{place}.{name}") for name in one}
    if isinstance(one, list) and len(one) == len(other):
        return [merged(item, other[at], f"{place}[{at}]") for at, item in enumerate(one)]
    made_anew = isinstance(one, str) and _TIMES_OR_HEX.fullmatch(one)
    assert made_anew and ".reply." in place, f"The databases differ at {place}: {one}, {other}"
    return VARIES
