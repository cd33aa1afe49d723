"""How much longer the knee trial takes to simulate with its two readouts than without.

Times are CPU times on one core, and the median of rounds that alternate. It needs Linux.
"""

import os
import time
from collections.abc import Iterator
from statistics import median

from app.stats.simulation.run import simulate
from benchmarks.cases import Raw
from benchmarks.outcomes.cases import request_of
from benchmarks.outcomes.memory import in_new_process
from benchmarks.readouts.cases import CONTINUOUS, Trial
from benchmarks.service.figures import peak_memory
from benchmarks.targets import Figure, Row

_TRIALS = 4_000
_ROUNDS = 3
_MOST_TIMES_AS_LONG = 3
_MOST_MEGABYTES = 500
_LOOKS: Raw = {"stopping": {"spending": "obrien_fleming"}}


def _seconds(trial: Trial) -> float:
    request = request_of(*trial, _TRIALS)
    start = time.process_time()
    simulate(request)
    return time.process_time() - start


def _megabytes(trial: Trial) -> float:
    _seconds(trial)
    return peak_memory(os.getpid())


def simulation_speed() -> Iterator[Row]:
    cases = {
        "as the tutorial has it": CONTINUOUS,
        "with a look at every stage": CONTINUOUS.with_design(analysis=_LOOKS),
        "with a coin, and no interim": CONTINUOUS.with_design(allocation={"objective": "equal"}),
    }
    for name, trial in cases.items():
        outcome = trial.design["outcome"]
        assert isinstance(outcome, dict)
        plain = trial.with_design(outcome=outcome | {"readouts": {}})
        rounds = [(_seconds(trial), _seconds(plain)) for _ in range(_ROUNDS)]
        with_them, without = (median(times) for times in zip(*rounds, strict=True))
        figures = {
            "trials a second": Figure(_TRIALS / with_them, se=1),
            "times as long": Figure(with_them / without, se=1, high=_MOST_TIMES_AS_LONG),
            "megabytes": Figure(in_new_process(_megabytes, trial), se=1, high=_MOST_MEGABYTES),
        }
        yield name, figures
