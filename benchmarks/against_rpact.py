"""How fast is the simulator with four looks and 400 people, against rpact?

python -m benchmarks.against_rpact

Times are CPU times on one core, and the median of rounds that alternate. It needs R with rpact,
which Debian calls r-cran-rpact. `benchmarks.simulator` runs it too.
"""

import shutil
import subprocess
import time
from collections.abc import Iterator
from statistics import median
from typing import Any, NamedTuple

from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from benchmarks.outcomes.cases import request_of
from benchmarks.targets import Figure, Row, finish, print_table

_ROUNDS = 5
_LOOKS = {"stopping": {"spending": "obrien_fleming", "futility_power": 0}}
_RPACT = """
suppressMessages(library(rpact))
design <- getDesignGroupSequential(typeOfDesign = "asOF", kMax = 4, alpha = 0.025)
run <- function(trials) {function}(design, {arguments}, maxNumberOfIterations = trials, seed = 1)
invisible(run(100))
cat(sum(system.time(run({trials}))[1:2]))
"""


class Race(NamedTuple):
    """One trial, as each program is given it."""

    design: dict[str, Any]
    scenario: dict[str, Any]
    function: str
    arguments: str
    trials: int
    least_ratio: float

    def request(self, trials: int | None = None) -> SimulationRequest:
        return request_of(self.design, self.scenario, trials or self.trials)


def _in_four_stages(outcome_type: str, **allocation: str) -> dict[str, Any]:
    return {
        "arms": ["control", "treatment"],
        "outcome": {"type": outcome_type, "better": "higher"},
        "stages": [100] * 4,
        "allocation": {"objective": "equal", **allocation},
        "analysis": _LOOKS,
    }


def _at_once(control: dict[str, float], treatment: dict[str, float]) -> dict[str, Any]:
    return {"arms": {"control": control | {"delay": [1]}, "treatment": treatment | {"delay": [1]}}}


_MEANS = Race(
    design=_in_four_stages("continuous", method="robust"),
    scenario=_at_once({"mean": 0, "sd": 1}, {"mean": 0.3, "sd": 1}),
    function="getSimulationMeans",
    arguments="alternative = 0.3, stDev = 1, plannedSubjects = c(100, 200, 300, 400)",
    trials=100_000,
    least_ratio=1,
)
_RATES = Race(
    design=_in_four_stages("binary", method="robust"),
    scenario=_at_once({"mean": 0.3}, {"mean": 0.45}),
    function="getSimulationRates",
    arguments="pi1 = 0.45, pi2 = 0.3, plannedSubjects = c(100, 200, 300, 400)",
    trials=100_000,
    least_ratio=1,
)
SURVIVAL = Race(
    # The looks come at about each quarter of the events.
    design={
        "arms": ["control", "treatment"],
        "outcome": {"type": "time_to_event", "better": "longer", "planned_events": 266},
        "stages": [240, 115, 45],
        "follow_up_stages": 1,
        "allocation": {"objective": "equal"},
        "analysis": _LOOKS,
    },
    scenario={
        "arms": {"control": {"median_months": 12}, "treatment": {"hazard_ratio": 0.7}},
        "recruitment_per_month": 400 / 24,
        "follow_up_months": 14,
    },
    function="getSimulationSurvival",
    arguments="lambda2 = log(2) / 12, hazardRatio = 0.7, accrualTime = c(0, 24), "
    "maxNumberOfSubjects = 400, plannedEvents = c(66, 133, 200, 266), directionUpper = FALSE",
    trials=20_000,
    least_ratio=1.5,
)
RACES = {
    "means": _MEANS,
    "means, `guarded`": _MEANS._replace(design=_in_four_stages("continuous")),
    "rates": _RATES,
    "rates, `guarded`": _RATES._replace(design=_in_four_stages("binary")),
    "survival": SURVIVAL,
}


def _own_seconds(race: Race) -> float:
    request = race.request()
    start = time.process_time()
    simulate(request)
    return time.process_time() - start


def rows() -> Iterator[Row]:
    rscript = shutil.which("Rscript")
    if rscript is None:
        print("R is not installed, so the rate is not compared with rpact's.")
        return
    for name, race in RACES.items():
        own = []
        theirs = []
        for _ in range(_ROUNDS):
            own.append(_own_seconds(race))
            script = _RPACT.format(**race._asdict())
            theirs.append(float(subprocess.check_output([rscript, "-e", script], text=True)))
        rates = (
            f"{race.trials / median(own):,.0f} a second, over {race.trials / median(theirs):,.0f}"
        )
        ratio = Figure(median(theirs) / median(own), se=1, low=race.least_ratio)
        yield f"{name}: {rates}", {"times rpact's rate": ratio}


if __name__ == "__main__":
    finish(print_table("against rpact", rows()))
