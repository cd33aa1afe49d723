"""What the types of outcome share when they draw simulated values and delays."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Flags, Floats, Integers, running_total, safe_divide


@dataclass(frozen=True)
class Pool:
    """An earlier trial's continuous outcomes, sorted by arm and then stratum."""

    sizes: Integers
    """How many outcomes each (arm, stratum) has, flattened."""
    deviations: Floats
    """Each outcome less the mean of its arm and stratum."""
    delays: Integers
    """The design's horizon stands for an outcome that does not come in time."""


class Truth(Protocol):
    """What a scenario says of the people in one stage. `Population` documents each part."""

    @property
    def sds(self) -> Floats: ...

    @property
    def shapes(self) -> Floats: ...

    @property
    def delays(self) -> Floats: ...

    @property
    def delay_follows_outcome(self) -> bool: ...

    @property
    def skewed(self) -> bool: ...

    @property
    def pool(self) -> Pool | None: ...


class DrawnPeople(NamedTuple):
    values: Floats
    """Each person's outcome, less the centre of their arm and stratum."""
    centres: Floats
    """They are (arm, stratum, 1). Squares are summed about these, to keep their digits."""
    delays: Integers


@dataclass(frozen=True)
class Cohort:
    """The outcomes that come with each delay, as (delay, arm, stratum, batch)."""

    count: Floats
    sums: Floats
    squares: Floats


def draw_delays(rng: Generator, truth: Truth, cells: Integers, high: Flags, waits: int) -> Integers:
    """Draw a delay for each place in (arm, stratum). One that does not come in time is `waits`."""
    # Among the flattened distribution functions, those of high outcomes follow those of low ones.
    curves = cells
    if truth.delay_follows_outcome:
        curves = np.where(high, cells + truth.sds.size, cells)
    uniforms = rng.random(cells.shape)
    # Single bytes hold any delay, and are several times quicker to add to.
    delays = np.zeros(cells.shape, np.int8)
    for reached in running_total(truth.delays.swapaxes(0, 1)[:waits]):
        delays += uniforms >= reached.take(curves)
    return delays.astype(np.intp)


def split_up(rng: Generator, people: Integers, chances: Floats) -> Floats:
    """Draw a multinomial, as one binomial for each chance among those who are left."""
    not_yet = 1 - (running_total(chances) - chances)
    hazards = safe_divide(chances, np.maximum(not_yet, chances))
    counts = np.empty((len(chances), *people.shape))
    for position, hazard in enumerate(hazards):
        taken = rng.binomial(people, hazard)
        counts[position] = taken
        people = people - taken
    return counts
