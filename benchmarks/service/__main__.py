import argparse
import secrets
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial, reduce
from operator import add
from statistics import median
from tempfile import TemporaryDirectory

import httpx

from app.common import examples
from app.storage.db.engine import Database
from benchmarks.service import console
from benchmarks.service.figures import Figure, peak_memory, timed
from benchmarks.service.largest import largest_design
from benchmarks.service.load import Load, enrol
from benchmarks.service.trials import FILLED_STAGES, ROBUST_RULES, SITES, STAGES, build, robust
from tests.support.postgres import Postgres, find_binaries
from tests.support.process import SERVE, Server, client, eventually

ROUNDS = 8
PARTS = ["load", "size", "robust", "console", "largest"]
_DBCD = {"assignment": "dbcd"}
GROUP_BY = """SELECT stage, stratum, arm, delay, count(*), sum(value), sum(value * value)
    FROM participants WHERE trial = '{trial}' GROUP BY stage, stratum, arm, delay"""


def in_turn(*loads: Callable[[], Load]) -> list[Load]:
    """Round after round, so that a change in the machine's mood falls on all alike."""
    rounds = [[load() for load in loads] for _ in range(ROUNDS + 1)]
    return [reduce(add, each) for each in zip(*rounds[1:], strict=True)]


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
    floor_p99, p99, busy_p99 = (1e3 * each.percentile(0.99) for each in (floor, load, busy))
    yield Figure("enrolments, 16 clients / the floor", load.rate, floor.rate, "/s", 0.5, True)
    yield Figure("their p99 / the floor's", p99, floor_p99, "ms", 3)
    yield Figure("p99 with a simulation / without", busy_p99, p99, "ms", 2)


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


def analyse(database: Database) -> None:
    """PostgreSQL would do this by itself in a trial that took longer than a minute."""
    with database.single_query() as connection:
        connection.exec_driver_sql("SELECT 1" if database.is_sqlite else "VACUUM ANALYZE")


def growth(server: Server, api: httpx.Client, database: Database) -> Iterator[Figure]:
    sizes = {"large": 100_000, "small": 10_000}

    def upload(name: str) -> float:
        fresh = f"{name}-{secrets.token_hex(4)}"
        build(database, fresh, sizes[name], outcomes=False)
        rows = "".join(f"P{number},{number % 97 / 8}\n" for number in range(1, sizes[name] + 1))
        files = {"file": ("outcomes.csv", f"participant,value\n{rows}")}
        return timed(lambda: api.post(f"/v1/trials/{fresh}/imports/outcomes", files=files))

    def fetch(route: str, name: str) -> float:
        return timed(lambda: api.get(f"/v1/trials/{name}/{route}"))

    def verify(name: str) -> float:
        reply = api.get(f"/v1/trials/{name}/verification")
        if difference := reply.json()["difference"]:
            raise RuntimeError(difference)
        return reply.elapsed.total_seconds()

    def report(name: str) -> float:
        complete = partial(api.post, f"/v1/trials/{name}/complete", json={"reason": "Measured."})
        return timed(complete) + fetch("report", name)

    # Each with its number of rounds. A trial is completed only once.
    steps: dict[str, tuple[Callable[[str], float], int]] = {
        "import of outcomes": (upload, 3),
        "verification": (verify, 1),
        "CSV export": (partial(fetch, "export.csv"), 5),
        "XLSX export": (partial(fetch, "export.xlsx"), 1),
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
        Server(url, command=SERVE) as server,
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
        if "robust" in parts:
            yield from robust_trials(server, api, database, url)
        if "console" in parts:
            for name, people in console.TRIALS.items():
                build(database, name, people, kits=True)
            analyse(database)
            yield from console.pages(server.url)
    if "largest" in parts:
        yield from largest_design(url)


def main() -> None:
    parser = argparse.ArgumentParser(description="Needs Linux, and PostgreSQL's programs.")
    parser.add_argument("--database", action="append", choices=["sqlite", "postgresql"])
    parser.add_argument("--part", action="append", choices=PARTS)
    arguments, missed = parser.parse_args(), False
    for kind in arguments.database or ["sqlite", "postgresql"]:
        print(kind)
        with ExitStack() as stack:
            if kind == "sqlite":
                url = f"sqlite:///{stack.enter_context(TemporaryDirectory())}/lagwise.db"
            else:
                binaries = find_binaries() or sys.exit("PostgreSQL is not installed.")
                url = stack.enter_context(closing(Postgres(binaries, fsync=True))).new_database()
            for figure in measure(url, arguments.part or PARTS):
                print(figure, flush=True)
                missed |= not figure.met
    sys.exit(missed)


if __name__ == "__main__":
    main()
