import argparse
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from statistics import median
from tempfile import TemporaryDirectory

import httpx

from app.common import examples
from app.storage.db.engine import Database
from benchmarks.service import console
from benchmarks.service.bulk import upload, verify
from benchmarks.service.figures import Figure, peak_memory, timed
from benchmarks.service.kits import large_stock
from benchmarks.service.largest import largest_design
from benchmarks.service.load import Load, enrol, in_turn
from benchmarks.service.release import against_the_release
from benchmarks.service.scored import scored_interims
from benchmarks.service.trials import (
    FILLED_STAGES,
    ROBUST_RULES,
    SITES,
    STAGES,
    analyse,
    build,
    robust,
)
from benchmarks.service.webhooks import with_webhooks
from tests.support.postgres import Postgres, find_binaries
from tests.support.process import SERVE, Server, client, eventually

PARTS = ["load", "size", "kits", "robust", "scored", "console", "largest", "release"]
_DBCD = {"assignment": "dbcd"}
GROUP_BY = """SELECT stage, stratum, arm, delay, count(*), sum(value), sum(value * value)
    FROM participants LEFT JOIN measurements USING (trial, sequence)
    WHERE trial = '{trial}' GROUP BY stage, stratum, arm, delay"""


def under_load(server: Server, api: httpx.Client, database: Database, url: str) -> Iterator[Figure]:
    build(database, "busy", 1_000)
    ours = partial(enrol, f"{server.url}/v1/trials/busy/participants", 16, 40)
    designs, scenarios = {"a": examples.DESIGN}, {"a": examples.SCENARIO}

    def while_simulating() -> Load:
        request = {"designs": designs, "scenarios": scenarios, "replicates": 10**8, "seed": 1}
        job = f"/v1/simulations/{api.post('/v1/simulations', json=request).json()['id']}"
        eventually(lambda: api.get(job).json()["progress"])
        load = ours()
        api.post(f"{job}/cancel")
        time.sleep(1)
        return load

    with floor_server(url) as bare:
        floor, load, busy = in_turn(
            partial(enrol, f"{bare.url}/rows", 16, 40), ours, while_simulating
        )
        hooked = list(with_webhooks(server.url, api, database, f"{bare.url}/rows"))
    floor_p99, p99, busy_p99 = (1e3 * each.percentile(0.99) for each in (floor, load, busy))
    yield Figure("enrolments, 16 clients / the floor", load.rate, floor.rate, "/s", 0.5, True)
    yield Figure("their p99 / the floor's", p99, floor_p99, "ms", 3)
    yield Figure("p99 with a simulation / without", busy_p99, p99, "ms", 2)
    yield from hooked


def interim(api: httpx.Client, database: Database, trial: str, target: float) -> Figure:
    ours, bare, query = [], [], GROUP_BY.format(trial=trial)
    for stage in range(FILLED_STAGES, STAGES):
        with database.read() as connection:
            if not database.is_sqlite:
                connection.exec_driver_sql("SET LOCAL enable_seqscan = DEFAULT")
            bare += [timed(lambda: connection.exec_driver_sql(query).all()) for _ in range(3)]
        ours.append(timed(partial(api.post, f"/v1/trials/{trial}/interims", json={"stage": stage})))
    name = f"an interim of `{trial}` / one GROUP BY"
    return Figure(name, 1e3 * median(ours), 1e3 * median(bare), "ms", target)


def one_enrolment(
    server: Server, rule: str, trials: list[str], sites: Sequence[str] = ()
) -> Figure:
    urls = [f"{server.url}/v1/trials/{name}/participants" for name in trials]
    loads = in_turn(*(partial(enrol, url, 1, 50, sites) for url in urls))
    large, tiny = (1e3 * each.percentile(0.5) for each in loads)
    return Figure(f"one {rule} enrolment at 100,000 / at 1,000", large, tiny, "ms", 1.2)


def robust_trials(
    server: Server, api: httpx.Client, database: Database, url: str
) -> Iterator[Figure]:
    """Four arms and 200 sites, under each rule."""
    with floor_server(url) as bare:
        for rule in ROBUST_RULES:
            build(database, rule, 100_000, outcomes=rule == "balanced", **robust(rule))
            build(database, f"{rule}-tiny", 1_000, **robust(rule))
            analyse(database)
            if rule == "balanced":
                yield interim(api, database, rule, 6)
            yield one_enrolment(server, rule, [rule, f"{rule}-tiny"], SITES)
            floor, load = in_turn(
                partial(enrol, f"{bare.url}/rows", 16, 40),
                partial(enrol, f"{server.url}/v1/trials/{rule}/participants", 16, 40, SITES),
            )
            name = f"{rule} enrolments, 16 clients / the floor"
            yield Figure(name, load.rate, floor.rate, "/s", 0.5, True)
    yield Figure(
        "the server's peak memory / its limit", peak_memory(server.process.pid), 500, "MB", 1
    )


def floor_server(url: str) -> Server:
    return Server(url, command=[sys.executable, "-m", "benchmarks.service.floor"])


def growth(server: Server, api: httpx.Client, database: Database) -> Iterator[Figure]:
    sizes = {"large": 100_000, "small": 10_000}

    def import_outcomes(name: str) -> float:
        fresh = f"{name}-{secrets.token_hex(4)}"
        build(database, fresh, sizes[name], outcomes=False)
        return timed(partial(upload, api, fresh, sizes[name]))

    def fetch(route: str, name: str) -> float:
        return timed(lambda: api.get(f"/v1/trials/{name}/{route}"))

    def report(name: str) -> float:
        complete = partial(api.post, f"/v1/trials/{name}/complete", json={"reason": "Measured."})
        return timed(complete) + fetch("report", name)

    # Each with its number of rounds. A trial is completed only once.
    steps: dict[str, tuple[Callable[[str], float], int]] = {
        "import of outcomes": (import_outcomes, 3),
        "verification": (lambda name: timed(partial(verify, api, name)), 1),
        "CSV export": (partial(fetch, "export.csv"), 5),
        "XLSX export": (partial(fetch, "export.xlsx"), 3),
        "completion and JSON report": (report, 1),
    }
    for label, (step, rounds) in steps.items():
        times = [[step(name) for name in sizes] for _ in range(rounds)]
        large, small = map(median, zip(*times, strict=True))
        yield Figure(f"{label} at 100,000 / at 10,000", large, small, "s", 12)
    peak = peak_memory(server.process.pid)
    yield Figure("the server's peak memory / its limit", peak, 500, "MB", 1)


def measure(url: str, parts: list[str]) -> Iterator[Figure]:
    with (
        Server(url, command=SERVE, LAGWISE_OUTBOUND_HOSTS="127.0.0.1") as server,
        client(server.url) as api,
        closing(Database(url)) as database,
    ):
        api.event_hooks = {"response": [httpx.Response.raise_for_status]}
        if "load" in parts:
            yield from under_load(server, api, database, url)
        if "size" in parts:
            build(database, "large", 100_000, allocation=_DBCD)
            build(database, "small", 10_000, allocation=_DBCD)
            build(database, "tiny", 1_000, allocation=_DBCD)
            analyse(database)
            yield interim(api, database, "large", 3)
            yield one_enrolment(server, "dbcd", ["large", "tiny"])
            yield from growth(server, api, database)
        if "kits" in parts:
            yield from large_stock(server.url, database)
        if "robust" in parts:
            yield from robust_trials(server, api, database, url)
        if "console" in parts:
            for name, people in console.TRIALS.items():
                build(database, name, people, kits=True)
            analyse(database)
            yield from console.pages(server.url)
    if "scored" in parts:
        yield from scored_interims(url)
    if "largest" in parts:
        yield from largest_design(url)


@contextmanager
def databases(kind: str) -> Iterator[Callable[[str | None], str]]:
    """Call it for the URL of an empty database, or of a copy of another."""
    if kind == "postgresql":
        binaries = find_binaries() or sys.exit("PostgreSQL is not installed.")
        with closing(Postgres(binaries, fsync=True)) as postgres:
            yield lambda like: postgres.copy_of(like) if like else postgres.new_database()
        return

    def new_file(like: str | None) -> str:
        path = f"{folder}/{secrets.token_hex(4)}.db"
        if like:
            shutil.copy(like.removeprefix("sqlite:///"), path)
        return f"sqlite:///{path}"

    with TemporaryDirectory() as folder:
        yield new_file


def main() -> None:
    parser = argparse.ArgumentParser(description="Needs Linux, git and PostgreSQL's programs.")
    parser.add_argument("--database", action="append", choices=["sqlite", "postgresql"])
    parser.add_argument("--part", action="append", choices=PARTS)
    arguments, missed = parser.parse_args(), False
    parts = arguments.part or PARTS
    for kind in arguments.database or ["sqlite", "postgresql"]:
        print(kind)
        with databases(kind) as new_database:
            compared = against_the_release(new_database) if "release" in parts else ()
            for figure in chain(measure(new_database(None), parts), compared):
                print(figure, flush=True)
                missed |= not figure.met
    sys.exit(missed)


if __name__ == "__main__":
    main()
