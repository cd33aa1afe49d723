"""The outcomes and delays of one stage's people.

The method reads only counts and moments. Binary and normal outcomes have these drawn directly,
from their exact distribution, so a trial's size costs nothing. Others are drawn person by person.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from app.stats.core.arrays import Flags, Floats, Integers, ratio, running_total
from app.stats.core.population import SKEW_LOG_SD, Pool, Population
from app.stats.simulation.enrolment import split_up


@dataclass(frozen=True)
class Cohort:
    """The outcomes that come with each delay, as (delay, arm, stratum, batch)."""

    count: Floats
    sums: Floats
    squares: Floats


def needs_people(population: Population) -> bool:
    if population.binary:
        return False
    return population.skewed or population.pool is not None or population.delay_follows_outcome


def longest_wait(population: Population) -> int:
    """How many delays, from 0 on, can happen before the horizon. At least 1."""
    return int(np.flatnonzero(population.delays.any(axis=(0, 2, 3, 4))).max(initial=0)) + 1


def draw_cohort(
    rng: Generator, population: Population, means: Floats, enrolled: Integers, waits: int
) -> Cohort:
    """Outcomes about `means`, with a delay below `waits`, for (arm, stratum, batch) counts."""
    low, high = population.delays[:, :waits]
    if population.binary:
        successes = rng.binomial(enrolled, means)
        ones = split_up(rng, successes, high)
        zeros = split_up(rng, enrolled - successes, low)
        return Cohort(ones + zeros, ones, ratio(ones * zeros, ones + zeros))
    if needs_people(population):
        count, sums, squares = _person_by_person(rng, population, enrolled, waits)
    else:
        count = split_up(rng, enrolled, low)
        sums = population.sds * np.sqrt(count) * rng.standard_normal(count.shape)
        squares = 2 * population.sds**2 * rng.standard_gamma(np.maximum(count - 1, 0) / 2)
    return Cohort(count, sums + count * means, squares)


def _person_by_person(
    rng: Generator, population: Population, enrolled: Integers, waits: int
) -> tuple[Floats, Floats, Floats]:
    """Counts, sums and squares of the outcomes' deviations from their true means."""
    groups = np.repeat(np.arange(enrolled.size), enrolled.ravel())
    cells = np.repeat(np.arange(enrolled[..., 0].size), enrolled.sum(axis=-1).ravel())
    deviations, delays = draw_deviations(rng, population, cells, waits)
    slots = np.minimum(delays, waits) * enrolled.size + groups

    def add_up(weights: Floats | None) -> Floats:
        return np.bincount(slots, weights, (waits + 1) * enrolled.size).astype(np.float64)

    count, sums = add_up(None), add_up(deviations)
    squares = add_up((deviations - ratio(sums, count)[slots]) ** 2)
    count, sums, squares = (x.reshape(-1, *enrolled.shape)[:waits] for x in (count, sums, squares))
    return count, sums, squares


def draw_deviations(
    rng: Generator, population: Population, cells: Integers, waits: int
) -> tuple[Floats, Integers]:
    """Continuous outcomes less their means, and their delays, for places in (arm, stratum)."""
    if population.pool is not None:
        return _resample(rng, population.pool, cells)
    scores = rng.standard_normal(cells.shape)
    if population.skewed:
        scores = np.expm1(SKEW_LOG_SD * scores - SKEW_LOG_SD**2 / 2)
        scores /= np.sqrt(np.expm1(SKEW_LOG_SD**2))
    delays = draw_delays(rng, population, cells, scores > 0, waits)
    return scores * population.sds.ravel()[cells], delays


def draw_delays(
    rng: Generator, population: Population, cells: Integers, high: Flags, waits: int
) -> Integers:
    """`waits` for an outcome that does not come in time."""
    curves = cells + population.sds.size * high if population.delay_follows_outcome else cells
    luck, delays = rng.random(cells.shape), np.zeros_like(cells)
    for reached in running_total(population.delays.swapaxes(0, 1)[:waits]):
        delays += luck >= reached.ravel()[curves]
    return delays


def _resample(rng: Generator, pool: Pool, cells: Integers) -> tuple[Floats, Integers]:
    starts = np.cumsum(pool.sizes) - pool.sizes
    drawn = starts[cells] + rng.integers(pool.sizes[cells])
    return pool.deviations[drawn], pool.delays[drawn]
