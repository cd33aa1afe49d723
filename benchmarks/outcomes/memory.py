"""The memory that simulating times to an event takes. It needs Linux."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from app.stats.simulation.run import simulate
from benchmarks.against_rpact import SURVIVAL
from benchmarks.service.figures import peak_memory
from benchmarks.targets import Figure, Row

_Result = TypeVar("_Result")

_MOST_MEGABYTES = 500


def _simulation_megabytes() -> float:
    simulate(SURVIVAL.request())
    return peak_memory(os.getpid())


def in_new_process(work: Callable[..., _Result], *arguments: object) -> _Result:
    """A process's peak memory never falls, so each is measured in its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def simulation_memory() -> Iterator[Row]:
    megabytes = Figure(in_new_process(_simulation_megabytes), se=1, high=_MOST_MEGABYTES)
    yield "megabytes", {"measured": megabytes}
