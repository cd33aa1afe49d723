"""What it costs to simulate a design: how many trials fit in a batch, and how long they take.

The size of a batch decides which random numbers each trial gets, so changing a limit here changes
the results that a seed gives.
"""

from typing import NamedTuple

from app.stats.assignment.registry import rule_for
from app.stats.core.population import Population, longest_wait
from app.stats.design.design import Design
from app.stats.methods.interface import FittingCost
from app.stats.simulation.per_person import needs_per_person_simulation

# These are large enough to hide Python's overhead, and small enough to stay near the processor's
# cache.
_MOST_TRIALS_PER_BATCH = 4096
_MOST_CELLS_PER_BATCH = 2**17
_MOST_PEOPLE_PER_BATCH = 2**18
_MOST_ASSIGNMENTS_PER_BATCH = 2**25
_MOST_PAIRS_OF_LOOKS_PER_BATCH = 2**19
_MOST_NUMBERS_ABOUT_PEOPLE_PER_BATCH = 2**22
_MOST_NUMBERS_IN_FITS_PER_BATCH = 2**19


class WorkRates(NamedTuple):
    """Rough counts of steps, each of about a nanosecond on one core."""

    per_trial: float
    per_batch: float


def trials_per_batch(design: Design, population: Population, fitting: FittingCost) -> int:
    rule = rule_for(design)
    limits = [_MOST_TRIALS_PER_BATCH, _MOST_CELLS_PER_BATCH // _cell_count(design)]
    if population.is_drawn_person_by_person:
        limits.append(_MOST_PEOPLE_PER_BATCH // max(design.stages))
    if rule.remembers:
        limits.append(_MOST_ASSIGNMENTS_PER_BATCH // design.size)
    if design.analysis.stopping:
        limits.append(_MOST_PAIRS_OF_LOOKS_PER_BATCH // design.horizon**2)
    if needs_per_person_simulation(design, population):
        numbers_per_person = 3 + len(design.baseline) + len(design.readouts) + len(rule.margins())
        limits.append(_MOST_NUMBERS_ABOUT_PEOPLE_PER_BATCH // (design.size * numbers_per_person))
    if fitting.numbers:
        limits.append(_MOST_NUMBERS_IN_FITS_PER_BATCH // fitting.numbers)
    return max(min(limits), 1)


def work_rates(design: Design, population: Population, fitting: FittingCost) -> WorkRates:
    stages = len(design.stages)
    horizon = design.horizon
    cells = _cell_count(design)
    waits = longest_wait(population)
    rule_remembers = rule_for(design).remembers

    per_cell = 100.0 + 70 * waits
    per_person = 0
    per_batch = 3e4 * horizon * waits
    if design.allocation.adapts:
        per_cell += stages * (25 + stages)
        per_batch += 4e4 * stages * (10 + stages)
    if design.allocation.objective == "failures":
        per_cell += 500 * stages
        per_batch += 1e6 * stages * (4 + stages)
    if population.is_drawn_person_by_person:
        per_person += 40 + 3 * waits
    if rule_remembers:
        per_person += 15
        per_batch += 2e4 * design.size
    if needs_per_person_simulation(design, population):
        variables = len(design.baseline) + len(population.influences)
        per_person += 120 + horizon + 3 * variables**2 + 10 * len(design.arms) * (1 + variables)
        per_batch += 200 * design.size
        if rule_remembers:
            per_batch += 3e4 * design.size

    per_trial = per_cell * cells + per_person * design.size + fitting.steps_per_trial
    per_batch += fitting.steps_per_batch
    if design.analysis.stopping:
        per_trial += 20 * horizon * cells + 2_500 * horizon**2
        per_batch += 1e5 * horizon**2.5
    return WorkRates(per_trial=per_trial, per_batch=per_batch)


def _cell_count(design: Design) -> int:
    return len(design.arms) * len(design.strata) * design.horizon
