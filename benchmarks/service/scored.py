"""How an interim grows with the people, for the outcomes that are analysed person by person."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from statistics import median

import httpx

from app.storage.db.engine import Database
from benchmarks.service.figures import Figure, peak_memory, timed
from benchmarks.service.trials import FILLED_STAGES, STAGES, analyse, build, robust
from tests.support.process import SERVE, Server, client

_OUTCOMES: dict[str, dict[str, object]] = {
    "ordinal": {"levels": [str(level) for level in range(7)], "better": "lower"},
    "count": {"better": "lower", "due_after_days": 365},
    "time_to_event": {"better": "longer", "horizon_days": 365},
}
_SIZES = (100_000, 10_000)


def scored_interims(url: str) -> Iterator[Figure]:
    """Each type has a server of its own, since a process's peak memory never falls."""
    for kind, settings in _OUTCOMES.items():
        trials = {f"{kind}-{people}": people for people in _SIZES}
        with (
            Server(url, command=SERVE) as server,
            client(server.url) as api,
            closing(Database(url)) as database,
        ):
            api.event_hooks = {"response": [httpx.Response.raise_for_status]}
            outcome = {"type": kind, **settings}
            for name, people in trials.items():
                build(database, name, people, outcome=outcome, **robust("balanced"))
            analyse(database)

            times: dict[str, list[float]] = {name: [] for name in trials}
            for stage in range(FILLED_STAGES, STAGES):
                for name in trials:
                    close = partial(api.post, f"/v1/trials/{name}/interims", json={"stage": stage})
                    times[name].append(1e3 * timed(close))
            large, small = map(median, times.values())
            yield Figure(f"an interim of `{kind}` at 100,000 / at 10,000", large, small, "ms", 12)
            peak = peak_memory(server.process.pid)
            yield Figure("the server's peak memory / its limit", peak, 500, "MB", 1)
