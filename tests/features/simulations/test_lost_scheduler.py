import json
import subprocess
import sys

import pytest

from tests.stats.simulation.requests import raw_request
from tests.support.api import ok
from tests.support.process import eventually, lagwise

_SCHEDULER = """
import asyncio, os, sys
from distributed import Scheduler

async def end_once_given_work():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        while not scheduler.tasks:
            await asyncio.sleep(0.05)
        await asyncio.sleep(0.2)
        if sys.argv[1] == "crash":
            os._exit(1)

asyncio.run(end_once_given_work())
"""


@pytest.fixture
def doomed_scheduler(end, distributed):
    command = [sys.executable, "-c", _SCHEDULER, end]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        yield process.stdout.readline().strip()
        process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("end", ["crash"])
def test_a_job_names_the_scheduler(doomed_scheduler, own_api, new_database, monkeypatch):
    monkeypatch.setenv("LAGWISE_DASK_SCHEDULER", doomed_scheduler)
    api = own_api(new_database("sqlite"))
    ok(api.post("/v1/simulations", json=raw_request() | {"id": "job"}), 202)
    error = eventually(lambda: ok(api.get("/v1/simulations/job"))["error"])
    assert f"scheduler at '{doomed_scheduler}' was lost" in error


@pytest.mark.slow
@pytest.mark.parametrize("end", ["crash", "shutdown"])
def test_the_command_names_the_scheduler(doomed_scheduler, tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(raw_request()))
    run = lagwise("simulate", tmp_path / "request.json", "--scheduler", doomed_scheduler)
    assert run.returncode == 2
    assert f"scheduler at '{doomed_scheduler}' was lost" in run.stderr
    assert "Traceback" not in run.stderr
