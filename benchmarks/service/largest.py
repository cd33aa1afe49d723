"""The largest legal design: 512 strata and 60 stages, with 6,000 people and any delay."""

import json
import random
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from app.common.limits import MAX_STAGES, MAX_STRATA
from benchmarks.service.figures import Figure, memory_with_children, peak_memory, timed
from tests.support.process import LAGWISE, SERVE, Server, client

PEOPLE_A_STAGE = 100
_FACTORS = [f"f{bit}" for bit in range(MAX_STRATA.bit_length() - 1)]
_ARMS = ["control", "treatment"]
_DESIGN = {
    "arms": _ARMS,
    "factors": {factor: ["0", "1"] for factor in _FACTORS},
    "outcome": {"type": "continuous"},
    "stages": [PEOPLE_A_STAGE] * MAX_STAGES,
}
_TRIAL = "/v1/trials/largest"
_READS = (
    *("interims", "interims/59/inputs", "audit?limit=1000&cursor=9000.99999", "audit.csv"),
    *("interim-report/closed", "report", "report.html", "report.pdf", "report.pdf", "supplement"),
    *("interim-report/closed.pdf", "interim-report/open.pdf", "supplement.pdf", "export.xlsx"),
)


def _participants() -> str:
    chance, rows = random.Random(1), [",".join(["participant", *_FACTORS, "arm,stage,value,delay"])]
    for number in range(PEOPLE_A_STAGE * MAX_STAGES):
        stage, arm = 1 + number // PEOPLE_A_STAGE, chance.randrange(2)
        delay = chance.randrange(MAX_STAGES - stage + 1)
        levels = [chance.randrange(2) for _ in _FACTORS]
        cells = [f"P{number}", *levels, _ARMS[arm], stage, chance.gauss(0, 1 + arm), delay]
        rows.append(",".join(map(str, cells)))
    return "\n".join(rows)


def largest_design(url: str) -> Iterator[Figure]:
    """On a server of its own, so that the peak is this trial's."""
    with (
        Server(url, command=SERVE) as server,
        client(server.url) as api,
        ThreadPoolExecutor() as pool,
    ):
        api.event_hooks = {"response": [httpx.Response.raise_for_status]}
        api.timeout = httpx.Timeout(900)
        api.post("/v1/trials", json={"id": "other", "design": _DESIGN | {"factors": {}}})
        numbers = count()

        def enrol_elsewhere() -> None:
            api.post("/v1/trials/other/participants", json={"id": str(next(numbers))})

        def longest_wait(label: str, work: Callable[[], object]) -> Figure:
            """Of an enrolment in another trial, against the time that the work takes."""
            working, waits = pool.submit(timed, work), [0.0]
            while not working.done():
                waits.append(timed(enrol_elsewhere))
                time.sleep(0.1)
            name = f"largest design: a wait elsewhere / its {label}"
            return Figure(name, max(waits), working.result(), "s", 0.25)

        form = {"trial": json.dumps({"id": "largest", "design": _DESIGN})}
        files = {"file": ("largest.csv", _participants())}
        yield longest_wait("import", lambda: api.post("/v1/imports/trial", data=form, files=files))
        yield longest_wait("completion", lambda: api.post(f"{_TRIAL}/complete"))

        for reply in pool.map(api.get, [f"{_TRIAL}/verification"] * 3):
            if difference := reply.json()["difference"]:
                raise RuntimeError(difference)
        print(f"  (three verifications at once took {reply.elapsed.total_seconds():.0f} s)")
        reading = pool.submit(
            lambda: [api.get(f"{_TRIAL}/{route}").status_code for route in _READS]
        )
        # A PDF is typeset by a process of its own, which counts too.
        peak = _highest(partial(memory_with_children, server.process.pid), reading.done)
        reading.result()
        bundle = api.get(f"{_TRIAL}/bundle").content
        name = "largest design: the server's peak memory / limit"
        yield Figure(name, max(peak, peak_memory(server.process.pid)), 500, "MB", 1)
    yield Figure("largest design: `lagwise verify` / limit", _verify(bundle), 500, "MB", 1)


def _highest(measure: Callable[[], float], done: Callable[[], bool]) -> float:
    highest = 0.0
    while not done():
        highest = max(highest, measure())
        time.sleep(0.02)
    return highest


def _verify(bundle: bytes) -> float:
    """The command's peak memory."""
    with TemporaryDirectory() as folder:
        (file := Path(folder, "bundle.json")).write_bytes(bundle)
        with subprocess.Popen([LAGWISE, "verify", file], stdout=subprocess.DEVNULL) as command:
            peak = _highest(partial(peak_memory, command.pid), lambda: command.poll() is not None)
    if command.returncode:
        raise RuntimeError("The bundle does not verify.")
    return peak
