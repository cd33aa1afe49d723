"""Each server takes jobs from the queue and watches the process computing each."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import IO, Any

from app.common.errors import DatabaseRejected, DatabaseUnavailable
from app.common.logs import log
from app.features.simulations.queue import MAX_ATTEMPTS, Claim, claim_job, oldest_free
from app.storage.db.polling_worker import PollingWorker

_REPORT_SECONDS = 0.5


class Dispatcher(PollingWorker[str]):
    name, poll_seconds, seconds_to_stop = "simulations", 0.5, None

    def due(self) -> Iterable[str]:
        return oldest_free(self.database)

    def work(self, piece: str) -> None:
        if taken := claim_job(self.database, piece):
            self._run(taken)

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
        told: dict[str, Any] = {"progress": 0}
        with _start_worker(self.settings.simulation_nice) as worker:
            assert worker.stdin and worker.stdout
            talk = json.dumps(job), worker.stdin, worker.stdout, told
            listener = threading.Thread(target=_converse, args=talk, daemon=True)
            listener.start()
            try:
                self._watch(claim, listener, told)
            except DatabaseRejected:
                # Left to its lease, the job would be computed again only to be rejected again.
                claim.fail("The database rejected its results. The service's log says more.")
                raise
            finally:
                worker.kill()
                listener.join()

    def _watch(self, claim: Claim, listener: threading.Thread, told: dict[str, Any]) -> None:
        while listener.is_alive() and "output" not in told:
            if self.stopping.is_set():
                claim.hand_back()
                return
            # A short outage is no reason to throw the work away.
            with suppress(DatabaseUnavailable):
                if not claim.renew(told["progress"]):
                    return
            listener.join(_REPORT_SECONDS)
        if "output" in told:
            claim.finish(told["output"])
        elif self.stopping.is_set():
            claim.hand_back()
        else:
            claim.fail(told.get("error", "The process computing it ended unexpectedly."))


def _start_worker(nice: int) -> "subprocess.Popen[str]":
    # It needs no secret, and a thread pool in numpy would only fight the server for cores.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("LAGWISE_")}
    return subprocess.Popen(
        # -P keeps a folder named `app` in the working directory from standing in for ours.
        [sys.executable, "-P", "-m", "app.features.simulations.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment | {"OPENBLAS_NUM_THREADS": "1"},
        **_apart_from_server(nice),
    )


def _apart_from_server(nice: int) -> dict[str, Any]:
    """Ctrl-C is for the server, which hands the job back before it ends the worker."""
    if hasattr(os, "setpgid"):
        return {"process_group": 0}
    # Windows has no os.nice either, and takes the priority here.
    priority = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0) if nice else 0
    return {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) | priority}


def _converse(job: str, into: IO[str], out_of: IO[str], told: dict[str, Any]) -> None:
    with suppress(OSError), into:
        into.write(job)
    for line in out_of:
        with suppress(ValueError):  # A line cut short by the worker's end.
            told.update(json.loads(line))
