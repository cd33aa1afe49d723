"""Trials that are simulated as counts and moments, since nothing in them depends on a person."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.assignment.registry import rule_for
from app.stats.core.population import Population, longest_wait
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.outcomes.drawing import Cohort
from app.stats.simulation.enrolment import CancelCheck, draw_enrolment


class RunningTally:
    """The running tally of a batch, with the outcomes that are still on their way."""

    def __init__(self, design: Design, trials: int, origin: float) -> None:
        shape = (5, design.horizon, len(design.arms), len(design.strata), trials)
        self._enrolled, self._observed, self._sums, self._squares, self._arrivals = np.zeros(shape)
        self._origin = origin
        self._cohorts: dict[int, Cohort] = {}
        self._closed = 0

    def enrol(self, enrolled: Floats, cohort: Cohort) -> None:
        self._enrolled[self._closed] = enrolled
        self._cohorts[self._closed] = cohort

    def close_stage(self) -> Tally:
        """The tally holds until the next stage closes, which writes to the same arrays."""
        for stage, cohort in list(self._cohorts.items()):
            delay = self._closed - stage
            self._receive(stage, cohort.count[delay], cohort.sums[delay], cohort.squares[delay])
            self._arrivals[delay] += cohort.count[delay]
            if delay + 1 == len(cohort.count):
                del self._cohorts[stage]
        self._closed += 1
        parts = self._enrolled, self._observed, self._sums, self._squares, self._arrivals
        enrolled, observed, sums, squares, arrivals = (part[: self._closed] for part in parts)
        return Tally(enrolled, observed, sums, squares, arrivals, self._origin)

    def _receive(self, stage: int, count: Floats, sums: Floats, squares: Floats) -> None:
        if stage < self._closed:
            # Two groups' squares add up, with a term for the gap between their means.
            known = self._observed[stage]
            gap = known * sums - count * self._sums[stage]
            squares = squares + safe_divide(gap * gap, known * count * (known + count))
        self._observed[stage] += count
        self._sums[stage] += sums
        self._squares[stage] += squares


class AggregateSimulation:
    def __init__(self, rng: Generator, design: Design, population: Population, trials: int) -> None:
        self._rng, self._design, self._population = rng, design, population
        self._running, self._closed = RunningTally(design, trials, population.origin), 0

    def enrol(self, targets: Floats, check_cancelled: CancelCheck) -> None:
        rng, design, closed = self._rng, self._design, self._closed
        population = self._population.in_stage(closed)
        size, rule = design.stages[closed], rule_for(design)
        enrolled = draw_enrolment(rng, rule, size, population.shares, targets, check_cancelled)
        means = population.means_after(closed) - population.origin
        waits = min(longest_wait(population), design.horizon - closed)
        cohort = population.outcome.draw_cohort(rng, population, means, enrolled, waits)
        self._running.enrol(enrolled.astype(np.float64), cohort)

    def close_stage(self) -> Tally:
        self._closed += 1
        self._latest = self._running.close_stage()
        return self._latest

    def enrolled_by(self, stages: Integers) -> Tally:
        return first_stages(self._latest, stages)


def first_stages(tally: Tally, stages: Integers) -> Tally:
    """Of the people in so many of each trial's stages. `arrivals` is not cut."""
    kept = (np.arange(tally.stage)[:, None] < stages)[:, None, None]
    cut = {x: getattr(tally, x) * kept for x in ("enrolled", "observed", "sums", "squares")}
    return replace(tally, **cut)
