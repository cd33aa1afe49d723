"""One design under one scenario, cut into tasks that any worker can compute.

The cut and each batch's random numbers follow from the request alone, never from the workers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import ceil
from operator import add

import numpy as np

from app.stats.core.population import Population
from app.stats.design.design import Design
from app.stats.methods.interface import FittingCost
from app.stats.methods.registry import method_for
from app.stats.simulation.cost import trials_per_batch, work_rates
from app.stats.simulation.engine import run_trials
from app.stats.simulation.enrolment import CancelCheck
from app.stats.simulation.per_person import simulated_level_counts
from app.stats.simulation.readout_gains import ReadoutWatch
from app.stats.simulation.summary import Summary, summarise

# This is about a tenth of a second.
_WORK_PER_TASK = 1e8
_HEAP_BYTES_TO_KEEP = 30 * 2**20


@dataclass(frozen=True)
class Study:
    """So many simulated trials of one design in one population."""

    design: Design
    population: Population
    replicates: int
    seed: int
    fresh: bool = False
    """If so, it draws other random numbers than the request's other studies, from the same seed."""
    watches_readouts: bool = False
    """If so, its summary also has what the readouts add at each stage's close."""

    @cached_property
    def batch_size(self) -> int:
        return trials_per_batch(self.design, self.population, self._fitting_cost)

    @property
    def work(self) -> float:
        """Give a rough count of steps, each of about a nanosecond on one core."""
        return self._work_for(self.replicates)

    def tasks(self) -> Iterator["Task"]:
        batches = range(ceil(self.replicates / self.batch_size))
        batches_per_task = max(int(_WORK_PER_TASK / self._work_for(self.batch_size)), 1)
        for first in range(0, len(batches), batches_per_task):
            yield Task(self, batches[first : first + batches_per_task])

    def run_batch(self, number: int, check_cancelled: CancelCheck) -> Summary:
        stream = (number, 1) if self.fresh else (number,)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))
        trials = min(self.batch_size, self.replicates - number * self.batch_size)
        watch = ReadoutWatch(self.design, self.population) if self.watches_readouts else None
        finished = run_trials(rng, self.design, self.population, trials, check_cancelled, watch)
        summary = summarise(self.design, self.population, finished)
        if watch:
            return replace(summary, averages=summary.averages | watch.averages)
        return summary

    @cached_property
    def _fitting_cost(self) -> FittingCost:
        levels = simulated_level_counts(self.design, self.population)
        return method_for(self.design).fitting_cost(self.design, levels)

    def _work_for(self, trials: int) -> float:
        rates = work_rates(self.design, self.population, self._fitting_cost)
        batches = ceil(trials / self.batch_size)
        return trials * rates.per_trial + batches * rates.per_batch


@dataclass(frozen=True)
class Task:
    """Some consecutive batches of a study, which one worker computes."""

    study: Study
    batches: range

    @property
    def share(self) -> float:
        """Give the share of its study's trials that the task holds."""
        study = self.study
        first_trial = self.batches.start * study.batch_size
        end = min(self.batches.stop * study.batch_size, study.replicates)
        return (end - first_trial) / study.replicates

    def run(self, check_cancelled: CancelCheck) -> Summary:
        # Once glibc has freed a block this large, it stops handing smaller ones back to the
        # system after every step, to be faulted in again by the next.
        np.empty(_HEAP_BYTES_TO_KEEP, dtype=np.uint8)
        summaries = (self.study.run_batch(number, check_cancelled) for number in self.batches)
        return reduce(add, summaries)
