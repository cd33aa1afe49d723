"""One design under one scenario, cut into tasks that any worker can compute.

The cut and each batch's random numbers follow from the request alone, never from the workers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from app.stats.assignment.registry import rule_for
from app.stats.core.population import Population, longest_wait
from app.stats.design.design import Design
from app.stats.methods.interface import FittingCost
from app.stats.methods.registry import method_for
from app.stats.simulation.engine import run_trials
from app.stats.simulation.enrolment import CancelCheck
from app.stats.simulation.per_person import follows_people, simulated_level_counts
from app.stats.simulation.summary import Summary, summarise

# Large enough to hide Python's overhead, and small enough to stay near the processor's cache.
_MOST_TRIALS_A_BATCH = 4096
_MOST_CELLS_A_BATCH = 2**17
_MOST_PEOPLE_A_BATCH = 2**18
_MOST_COINS_A_BATCH = 2**25
_MOST_PAIRS_OF_LOOKS_A_BATCH = 2**19
_MOST_NUMBERS_OF_PEOPLE_A_BATCH = 2**22
_MOST_NUMBERS_OF_A_FIT_A_BATCH = 2**19
_WORK_A_TASK = 1e8
_HEAP_TO_KEEP = 30 * 2**20


@dataclass(frozen=True)
class Study:
    design: Design
    population: Population
    replicates: int
    seed: int
    fresh: bool = False
    """It draws other random numbers than the request's other studies, from the same seed."""

    @cached_property
    def batch_size(self) -> int:
        design = self.design
        most = [_MOST_TRIALS_A_BATCH, _MOST_CELLS_A_BATCH // self._cells]
        if self.population.is_drawn_person_by_person:
            most.append(_MOST_PEOPLE_A_BATCH // max(design.stages))
        if rule_for(design).remembers:
            most.append(_MOST_COINS_A_BATCH // design.size)
        if design.analysis.stopping:
            most.append(_MOST_PAIRS_OF_LOOKS_A_BATCH // design.horizon**2)
        if follows_people(design, self.population):
            numbers = design.size * (3 + len(design.baseline) + len(rule_for(design).margins()))
            most.append(_MOST_NUMBERS_OF_PEOPLE_A_BATCH // numbers)
        if self._fitting.numbers:
            most.append(_MOST_NUMBERS_OF_A_FIT_A_BATCH // self._fitting.numbers)
        return max(min(most), 1)

    @property
    def work(self) -> float:
        """A rough count of steps, each about a nanosecond on one core."""
        return self._work(self.replicates)

    def tasks(self) -> Iterator["Task"]:
        batches = range(-(-self.replicates // self.batch_size))
        step = max(int(_WORK_A_TASK / self._work(self.batch_size)), 1)
        return (Task(self, batches[first : first + step]) for first in batches[::step])

    def run_batch(self, number: int, check_cancelled: CancelCheck) -> Summary:
        stream = (number, 1) if self.fresh else (number,)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))
        trials = min(self.batch_size, self.replicates - number * self.batch_size)
        finished = run_trials(rng, self.design, self.population, trials, check_cancelled)
        return summarise(self.design, self.population, finished)

    @property
    def _cells(self) -> int:
        return len(self.design.arms) * len(self.design.strata) * self.design.horizon

    @cached_property
    def _fitting(self) -> FittingCost:
        levels = simulated_level_counts(self.design, self.population)
        return method_for(self.design).fitting_cost(self.design, levels)

    def _work(self, trials: int) -> float:
        design, allocation = self.design, self.design.allocation
        stages, waits = len(design.stages), longest_wait(self.population)
        batches = -(-trials // self.batch_size)
        a_cell, a_batch = 100.0 + 70 * waits, 3e4 * design.horizon * waits
        if allocation.adapts:
            a_cell += stages * (25 + stages)
            a_batch += 4e4 * stages * (10 + stages)
        if allocation.objective == "failures":
            a_cell += 500 * stages
            a_batch += 1e6 * stages * (4 + stages)
        a_person = (40 + 3 * waits) * self.population.is_drawn_person_by_person
        if rule_for(design).remembers:
            a_person += 15
            a_batch += 2e4 * design.size
        if follows_people(design, self.population):
            variables = len(design.baseline) + len(self.population.influences)
            a_person += (
                120 + design.horizon + 3 * variables**2 + 10 * len(design.arms) * (1 + variables)
            )
            a_batch += (3e4 * rule_for(design).remembers + 200) * design.size
        a_trial = a_cell * self._cells + a_person * design.size
        a_trial, a_batch = a_trial + self._fitting.a_trial, a_batch + self._fitting.a_batch
        if design.analysis.stopping:
            a_trial += 20 * design.horizon * self._cells + 2_500 * design.horizon**2
            a_batch += 1e5 * design.horizon**2.5
        return trials * a_trial + batches * a_batch


@dataclass(frozen=True)
class Task:
    study: Study
    batches: range

    @property
    def share(self) -> float:
        """Of its study's trials."""
        size, replicates = self.study.batch_size, self.study.replicates
        return (min(self.batches.stop * size, replicates) - self.batches.start * size) / replicates

    def run(self, check_cancelled: CancelCheck) -> Summary:
        # Once glibc has freed a block this large, it stops handing smaller ones back to the
        # system after every step, to be faulted in again by the next.
        np.empty(_HEAP_TO_KEEP, dtype=np.uint8)
        return reduce(
            add, (self.study.run_batch(number, check_cancelled) for number in self.batches)
        )
