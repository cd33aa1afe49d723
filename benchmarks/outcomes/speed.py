"""How fast times to an event are simulated, against rpact.

Times are CPU times on one core, and the median of rounds that alternate. It needs Linux, and the
comparison needs R with rpact, which Debian calls r-cran-rpact.
"""

import multiprocessing
import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import TypeVar

from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from benchmarks.outcomes.cases import request_of
from benchmarks.service.figures import peak_memory
from benchmarks.targets import Figure, Row

_Result = TypeVar("_Result")

_TRIALS = 20_000
_ROUNDS = 5
_MOST_MEGABYTES = 500

_RPACT = f"""
suppressMessages(library(rpact))
design <- getDesignGroupSequential(typeOfDesign = "asOF", kMax = 4, alpha = 0.025)
run <- function(trials) getSimulationSurvival(
    design, lambda2 = log(2) / 12, hazardRatio = 0.7, accrualTime = c(0, 24),
    maxNumberOfSubjects = 400, plannedEvents = c(66, 133, 200, 266), directionUpper = FALSE,
    maxNumberOfIterations = trials, seed = 1)
invisible(run(100))
cat(sum(system.time(run({_TRIALS}))[1:2]))
"""


def survival_request(replicates: int) -> SimulationRequest:
    """Give rpact's trial: 400 people and 266 events, with looks at about each quarter of them."""
    design = {
        "arms": ["control", "treatment"],
        "outcome": {"type": "time_to_event", "better": "longer", "planned_events": 266},
        "stages": [240, 115, 45],
        "follow_up_stages": 1,
        "allocation": {"objective": "equal"},
        "analysis": {"stopping": {"spending": "obrien_fleming", "futility_power": 0}},
    }
    scenario = {
        "arms": {"control": {"median_months": 12}, "treatment": {"hazard_ratio": 0.7}},
        "recruitment_per_month": 400 / 24,
        "follow_up_months": 14,
    }
    return request_of(design, scenario, replicates)


def _own_seconds() -> float:
    request = survival_request(_TRIALS)
    start = time.process_time()
    simulate(request)
    return time.process_time() - start


def _simulation_megabytes() -> float:
    simulate(survival_request(_TRIALS))
    return peak_memory(os.getpid())


def in_new_process(work: Callable[..., _Result], *arguments: object) -> _Result:
    """A process's peak memory never falls, so each is measured in its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def simulation_speed() -> Iterator[Row]:
    megabytes = Figure(in_new_process(_simulation_megabytes), se=1, high=_MOST_MEGABYTES)
    yield "megabytes", {"measured": megabytes}
    rscript = shutil.which("Rscript")
    if rscript is None:
        print("R is not installed, so the rate is not compared with rpact's.")
        return
    own = []
    theirs = []
    for _ in range(_ROUNDS):
        own.append(_own_seconds())
        theirs.append(float(subprocess.check_output([rscript, "-e", _RPACT], text=True)))
    rates = f"{_TRIALS / median(own):,.0f} trials a second, over {_TRIALS / median(theirs):,.0f}"
    yield rates, {"measured": Figure(median(theirs) / median(own), se=1, low=1.5)}
