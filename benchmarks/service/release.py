"""Bulk work against the first release, which is taken from git and given the very same trials."""

import io
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx

from app.storage.db.engine import Database
from app.storage.db.migrate import migrate
from benchmarks.service.bulk import upload, verify
from benchmarks.service.figures import Figure, timed
from benchmarks.service.trials import analyse
from tests.support.process import SERVE, Server, client

RELEASE, PEOPLE, ROUNDS = "641e866", 100_000, 5
_SERVE = [sys.executable, "-c", "from app.cli.main import cli; cli()", "serve"]
_BUILD = f"""
import sys
from app.db.engine import Database
from app.db.migrate import migrate
from benchmarks.service.trials import build

migrate(database := Database(sys.argv[1]))
for rule in "coin", "dbcd":
    build(database, rule, {PEOPLE}, assignment=rule)
for round_ in range({ROUNDS}):
    build(database, f"waiting-{{round_}}", {PEOPLE}, outcomes=False)
database.close()
"""


def against_the_release(new_database: Callable[[str | None], str]) -> Iterator[Figure]:
    """`new_database` makes an empty one, or a copy of another."""
    with TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], check=True, capture_output=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder)
        old_url = new_database(None)
        subprocess.run([sys.executable, "-c", _BUILD, old_url], cwd=folder, check=True)
        with closing(Database(old_url)) as database:
            analyse(database)
        with closing(Database(new_url := new_database(old_url))) as database:
            seconds, people = timed(partial(migrate, database)), PEOPLE * (2 + ROUNDS)
            analyse(database)
        print(f"  (migrating {people:,} participants took {seconds:.0f} s)", flush=True)
        with (
            Server(old_url, command=_SERVE, cwd=Path(folder)) as old,
            Server(new_url, command=SERVE) as new,
        ):
            yield from _in_turn(old.url, new.url)


def _in_turn(*urls: str) -> Iterator[Figure]:
    steps: dict[str, tuple[Callable[[httpx.Client, int], object], float]] = {
        "import of outcomes": (lambda api, at: upload(api, f"waiting-{at}", PEOPLE), 1.5),
        "verification, coin": (lambda api, _: verify(api, "coin"), 1.5),
        "verification, dbcd": (lambda api, _: verify(api, "dbcd"), 1.5),
        "XLSX export": (
            lambda api, _: api.get("/v1/trials/coin/export.xlsx").raise_for_status(),
            3,
        ),
    }
    with ExitStack() as stack:
        apis = [stack.enter_context(client(url)) for url in urls]
        for name, (step, target) in steps.items():
            # The release's export is too slow to repeat, and the ratio too large to need it.
            rounds = 1 if "XLSX" in name else ROUNDS
            times = [[timed(partial(step, api, at)) for api in apis] for at in range(rounds)]
            old, new = map(median, zip(*times, strict=True))
            yield Figure(f"{name}: {RELEASE} / now", old, new, "s", target, True)
