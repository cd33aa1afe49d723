"""One worker, many and a cluster: the same numbers, and nothing left running."""

import multiprocessing
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from app.common.errors import CannotStart
from app.stats.simulation import run, runners, study
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from tests.stats.simulation.requests import DESIGN, NORMAL, raw_request, request_for
from tests.support.data import ROOT

pytestmark = pytest.mark.slow

ENDLESS = request_for(NORMAL, 100_000_000)


class Cancelled(Exception):
    pass


def cancel_once_under_way(share):
    if share > 0:
        raise Cancelled


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def python(*arguments):
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def many_tasks(monkeypatch):
    """A request of dozens of tasks, each of which is reported."""
    monkeypatch.setattr(study, "_WORK_PER_TASK", 1)
    monkeypatch.setattr(run, "_SECONDS_BETWEEN_REPORTS", 0)
    options = {"sample_size": {"power": 0.6}, "power_curve": {"effects": [0, 1]}}
    return request_for(NORMAL, 9000, options)


def test_a_pool_gives_the_numbers_of_one_worker(many_tasks):
    shares = []
    assert simulate(many_tasks, workers=2, progress=shares.append) == simulate(many_tasks)
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)


def test_the_seed_matters_and_other_designs_do_not():
    alone = simulate(request_for()).results[0]
    designs = {"first": DESIGN | {"stages": [9]}, "d": DESIGN}
    crowded = SimulationRequest.checked(raw_request() | {"designs": designs})
    assert simulate(crowded).results[1] == alone
    assert simulate(request_for(NORMAL, 200, {"seed": 2})).results[0].bias != alone.bias


@pytest.mark.parametrize("workers", [1, 2])
def test_cancelling_leaves_no_process(workers):
    before = set(multiprocessing.active_children())
    with pytest.raises(Cancelled):
        simulate(ENDLESS, workers=workers, progress=cancel_once_under_way)
    assert set(multiprocessing.active_children()) <= before


_PARENT = """
from app.stats.simulation.run import simulate
from tests.stats.simulation.requests import NORMAL, request_for
request = request_for(NORMAL, 10_000_000)
simulate(request, workers=2, progress=lambda share: share and print("working", flush=True))
"""


def test_workers_die_with_their_parent():
    with python("-c", _PARENT) as parent:
        assert parent.stdout.readline() == "working\n"
        parent.kill()
        # The workers inherit the pipe, so it closes only when the last of them is gone.
        parent.communicate(timeout=60)


_WORKER = """
import asyncio, sys
from distributed import Worker

async def work():
    async with Worker(sys.argv[1], host="127.0.0.1", nthreads=1, dashboard_address="127.0.0.1:0",
                      local_directory=sys.argv[2], death_timeout=60) as worker:
        await worker.finished()

asyncio.run(work())
"""


def test_a_cluster_that_loses_a_worker(distributed, many_tasks, tmp_path):
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        )
        address, scheduler = cluster.scheduler_address, cluster.scheduler
        workers = [stack.enter_context(python("-c", _WORKER, address, tmp_path)) for _ in range(2)]
        wait_until(lambda: len(scheduler.workers) == 2)

        def kill_one_while_both_work(share):
            if share > 0 and all(worker.processing for worker in list(scheduler.workers.values())):
                workers[0].kill()

        output = simulate(many_tasks, scheduler=address, progress=kill_one_while_both_work)
        assert workers[0].wait(60) != 0
        assert output == simulate(many_tasks)

        with pytest.raises(Cancelled):
            simulate(ENDLESS, scheduler=address, progress=cancel_once_under_way)
        wait_until(lambda: not scheduler.tasks)


def test_a_cluster_that_gives_up_on_a_task_is_named(distributed, tmp_path):
    with (
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"allowed_failures": 0},
        ) as cluster,
        python("-c", _WORKER, cluster.scheduler_address, tmp_path) as worker,
        pytest.raises(CannotStart, match=f"{cluster.scheduler_address}' kept dying"),
    ):
        simulate(
            ENDLESS,
            scheduler=cluster.scheduler_address,
            progress=lambda share: share and worker.kill(),
        )


def test_a_worker_with_other_versions_is_refused():
    elsewhere = runners.versions().model_copy(update={"numpy": "1.0"})
    with pytest.raises(CannotStart, match="Install the same versions"):
        runners._run_on_cluster(None, elsewhere)


def test_an_address_that_is_no_scheduler(distributed):
    with pytest.raises(CannotStart, match="tcp://HOST:PORT"):
        simulate(request_for(), scheduler="nonsense://127.0.0.1")
