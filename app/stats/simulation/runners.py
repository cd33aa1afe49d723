"""Where tasks are computed: in this process, in a pool of processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Protocol

import numpy as np
import scipy

from app import __version__
from app.common.errors import CannotStart
from app.stats.design.choices import METHOD_VERSIONS
from app.stats.simulation.enrolment import CancelCheck
from app.stats.simulation.schemas import Versions
from app.stats.simulation.study import Task
from app.stats.simulation.summary import Summary

Runner = Callable[[Iterable[Task]], Iterator[Summary]]
"""It gives the summaries in the order of the tasks, so that their sum rounds alike everywhere."""

_SECONDS_BETWEEN_CANCEL_CHECKS = 0.25
_CONNECT_SECONDS = 10
_TASKS_OUT_PER_WORKER = 4
_MOST_WORKERS_ON_WINDOWS = 61

# This is set in a worker of a pool, once its parent no longer wants the work.
_cancelled = threading.Event()


class _FutureSummary(Protocol):
    """What is needed of a future, whether it is a pool's or Dask's."""

    def result(self, timeout: float) -> Summary: ...


def versions(methods: Iterable[str] = METHOD_VERSIONS) -> Versions:
    """Give the versions of all that the numbers depend on, when these methods are simulated."""
    return Versions(
        lagwise=__version__,
        method=max(METHOD_VERSIONS[name] for name in methods),
        numpy=np.__version__,
        scipy=scipy.__version__,
    )


def open_runner(
    workers: int, scheduler: str | None, check_cancelled: CancelCheck
) -> AbstractContextManager[Runner]:
    """Open a runner on the Dask scheduler if there is one, and else on so many processes."""
    if scheduler is not None:
        return _cluster_runner(scheduler, check_cancelled)
    if workers > 1:
        return _pool_runner(workers, check_cancelled)
    return nullcontext(partial(_run_here, check_cancelled=check_cancelled))


def _run_here(tasks: Iterable[Task], *, check_cancelled: CancelCheck) -> Iterator[Summary]:
    for task in tasks:
        yield task.run(check_cancelled)


def _run_on_workers(
    tasks: Iterable[Task],
    *,
    submit: Callable[[Task], _FutureSummary],
    count_workers: Callable[[], int],
    check_cancelled: CancelCheck,
) -> Iterator[Summary]:
    """Hand out the tasks, and give their summaries in order.

    Only a few tasks are out at a time, so that memory does not grow with the replicates.
    """
    pending: deque[_FutureSummary] = deque()
    for task in tasks:
        pending.append(submit(task))
        if len(pending) >= _TASKS_OUT_PER_WORKER * count_workers():
            yield _wait_for(pending.popleft(), check_cancelled)
    while pending:
        yield _wait_for(pending.popleft(), check_cancelled)


def _wait_for(future: _FutureSummary, check_cancelled: CancelCheck) -> Summary:
    while True:
        check_cancelled()
        with suppress(TimeoutError):
            return future.result(_SECONDS_BETWEEN_CANCEL_CHECKS)


@contextmanager
def _pool_runner(workers: int, check_cancelled: CancelCheck) -> Iterator[Runner]:
    if sys.platform == "win32":
        workers = min(workers, _MOST_WORKERS_ON_WINDOWS)
    # A fork would copy the caller's threads and database connections in an unknown state.
    context = multiprocessing.get_context("spawn")
    # Nothing is sent down this pipe. The workers only watch for the parent's end to close.
    lifeline, parent_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, initializer=_start_worker, initargs=(lifeline,))
    try:
        yield partial(
            _run_on_workers,
            submit=lambda task: pool.submit(_run_in_pool, task),
            count_workers=lambda: workers,
            check_cancelled=check_cancelled,
        )
    finally:
        parent_end.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def _start_worker(lifeline: Connection) -> None:
    # Ctrl-C reaches the whole process group, and it is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_watch_parent, args=(lifeline,), daemon=True).start()


def _watch_parent(lifeline: Connection) -> None:
    """Drop the work when the parent lets go of the line, and exit if the parent is gone."""
    with suppress(OSError):
        lifeline.poll(timeout=None)
    _cancelled.set()
    if parent := multiprocessing.parent_process():
        parent.join()
    os._exit(1)


def _run_in_pool(task: Task) -> Summary:
    def check_cancelled() -> None:
        if _cancelled.is_set():
            raise InterruptedError

    return task.run(check_cancelled)


@contextmanager
def _cluster_runner(scheduler: str, check_cancelled: CancelCheck) -> Iterator[Runner]:
    try:
        dask = import_module("distributed")
    except ImportError as error:
        raise CannotStart("A cluster needs Dask: pip install 'lagwise[cluster]'.") from error
    # Its tracebacks about reconnecting would bury our own message.
    for logger in ("distributed", "distributed.client"):
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        client = dask.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CannotStart(
            f"No Dask scheduler answers at {scheduler!r}. Start one, and give its address as "
            "tcp://HOST:PORT."
        ) from error
    with client:
        submit = partial(client.submit, _run_on_cluster, expected=versions(), pure=False)
        try:
            yield partial(
                _run_on_workers,
                submit=submit,
                count_workers=lambda: sum(client.nthreads().values()) or 1,
                check_cancelled=check_cancelled,
            )
        except dask.KilledWorker as error:
            raise CannotStart(
                f"Workers of the Dask scheduler at {scheduler!r} kept dying on the same task. "
                "Check their memory and logs, and run the simulation again."
            ) from error
        except Exception as error:
            # What a client that has lost its scheduler raises depends on what it was doing.
            if client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise CannotStart(
                f"The Dask scheduler at {scheduler!r} was lost during the simulation. Check that "
                "it is running, and run the simulation again."
            ) from error


def _run_on_cluster(task: Task, expected: Versions) -> Summary:
    """Run a task on a Dask worker, which must have the versions that the caller has."""
    if versions() != expected:
        raise CannotStart(
            f"A Dask worker has {versions()}, and this machine {expected}. Install the same "
            "versions on both, or the numbers would not repeat."
        )
    return task.run(check_cancelled=lambda: None)
