"""Takes simulation jobs from the queue, and watches the process that computes each.

Every server runs one dispatcher. The process that it starts is `worker.py`.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from app.common.errors import DatabaseRejected, DatabaseUnavailable
from app.common.logs import log
from app.features.simulations.queue import MAX_ATTEMPTS, Claim, claim_job, oldest_free_job
from app.storage.db.polling_worker import PollingWorker

_SECONDS_BETWEEN_RENEWALS = 0.5

_WorkerNews = dict[str, Any]
"""The latest that a worker has sent: its `progress`, and at last its `output` or an `error`."""


class Dispatcher(PollingWorker[str]):
    name = "simulations"
    poll_seconds = 0.5
    # A stopping server waits for as long as it takes to hand the job back and end the worker.
    seconds_to_stop = None

    def due(self) -> Iterable[str]:
        return oldest_free_job(self.database)

    def work(self, piece: str) -> None:
        if claim := claim_job(self.database, piece):
            self._run(claim)

    def _run(self, claim: Claim) -> None:
        if claim.attempt > MAX_ATTEMPTS:
            claim.fail(f"Its server died under it {MAX_ATTEMPTS} times. Try a smaller request.")
            return
        log.info("simulation started", simulation=claim.id, attempt=claim.attempt)
        job = {
            "request": claim.request,
            "workers": self.settings.simulation_workers,
            "nice": self.settings.simulation_nice,
            "scheduler": self.settings.dask_scheduler,
        }
        news: _WorkerNews = {"progress": 0}
        with _start_worker(self.settings.simulation_nice) as worker:
            listener = threading.Thread(
                target=_send_job_and_listen, args=(worker, json.dumps(job), news), daemon=True
            )
            listener.start()
            try:
                self._watch(claim, listener, news)
            except DatabaseRejected:
                # Left to its lease, the job would be computed again only to be rejected again.
                claim.fail("The database rejected its results. The service's log says more.")
                raise
            finally:
                worker.kill()
                listener.join()

    def _watch(self, claim: Claim, listener: threading.Thread, news: _WorkerNews) -> None:
        """Renew the job's lease while its worker runs, and then store how the job ended."""
        while listener.is_alive() and "output" not in news:
            if self.stopping.is_set():
                claim.hand_back()
                return
            # A short outage is no reason to throw the work away.
            with suppress(DatabaseUnavailable):
                if not claim.renew(news["progress"]):
                    return
            listener.join(_SECONDS_BETWEEN_RENEWALS)
        if "output" in news:
            claim.finish(news["output"])
        elif self.stopping.is_set():
            claim.hand_back()
        else:
            claim.fail(news.get("error", "The process computing it ended unexpectedly."))


def _start_worker(nice: int) -> "subprocess.Popen[str]":
    # It needs no secret, and a thread pool in numpy would only fight the server for cores.
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("LAGWISE_")
    }
    return subprocess.Popen(
        # -P keeps a folder named `app` in the working directory from standing in for ours.
        [sys.executable, "-P", "-m", "app.features.simulations.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment | {"OPENBLAS_NUM_THREADS": "1"},
        **_own_process_group(nice),
    )


def _own_process_group(nice: int) -> dict[str, Any]:
    """Give the options of `Popen` that keep Ctrl-C from reaching the worker.

    Ctrl-C is for the server, which hands the job back before it ends the worker.
    """
    if hasattr(os, "setpgid"):
        return {"process_group": 0}
    # Windows has no os.nice either, and takes the priority here.
    priority = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0) if nice else 0
    return {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) | priority}


def _send_job_and_listen(worker: "subprocess.Popen[str]", job_json: str, news: _WorkerNews) -> None:
    """Send the worker its job, and keep `news` up to date until the worker ends."""
    assert worker.stdin and worker.stdout
    with suppress(OSError), worker.stdin:
        worker.stdin.write(job_json)
    for line in worker.stdout:
        with suppress(ValueError):  # The worker's end may cut its last line short.
            news.update(json.loads(line))
