"""The two-arm cases, simulated a batch at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from app.stats.core.population import Population
from app.stats.core.scored_population import make_population
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.simulation.engine import FinishedTrials, run_trials
from benchmarks.cases import CASES

SEED = 1
_BATCH = 4_000


def case(name: str, **changes: Any) -> tuple[Design, Population]:
    design = Design.checked(CASES[name]["design"] | changes)
    return design, make_population(design, Scenario.checked(CASES[name]["scenario"]))


def batches(replicates: int) -> Iterator[int]:
    return (min(_BATCH, replicates - done) for done in range(0, replicates, _BATCH))


def simulate(
    rng: np.random.Generator,
    design: Design,
    population: Population,
    trials: int,
    watch: Callable[[Tally], None] | None = None,
) -> FinishedTrials:
    return run_trials(rng, design, population, trials, lambda: None, watch)
