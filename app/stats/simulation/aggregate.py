"""Trials that are simulated as counts and moments, since nothing in them depends on a person."""

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.assignment.registry import rule_for
from app.stats.core.population import Population, longest_wait
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.outcomes.drawing import Cohort
from app.stats.outcomes.interface import AveragedOutcome
from app.stats.simulation.enrolment import CancelCheck, draw_enrolment


class RunningTally:
    """The running tally of a batch, with the outcomes that are still on their way."""

    def __init__(self, design: Design, trials: int, origin: float) -> None:
        shape = (design.horizon, len(design.arms), len(design.strata), trials)
        self._enrolled = np.zeros(shape)
        self._observed = np.zeros(shape)
        self._sums = np.zeros(shape)
        self._squares = np.zeros(shape)
        self._arrivals = np.zeros(shape)
        self._origin = origin
        self._pending_by_stage: dict[int, Cohort] = {}
        self._closed = 0

    def enrol(self, enrolled: Floats, cohort: Cohort) -> None:
        """Add the open stage's people, and the outcomes that they will have after each delay."""
        self._enrolled[self._closed] = enrolled
        self._pending_by_stage[self._closed] = cohort

    def close_stage(self) -> Tally:
        """Give a tally that holds until the next stage closes, which writes to the same arrays."""
        for stage, cohort in list(self._pending_by_stage.items()):
            delay = self._closed - stage
            self._receive_outcomes(stage, cohort, delay)
            if delay == len(cohort.count) - 1:
                del self._pending_by_stage[stage]
        self._closed += 1
        return Tally(
            enrolled=self._enrolled[: self._closed],
            observed=self._observed[: self._closed],
            sums=self._sums[: self._closed],
            squares=self._squares[: self._closed],
            arrivals=self._arrivals[: self._closed],
            origin=self._origin,
        )

    def _receive_outcomes(self, stage: int, cohort: Cohort, delay: int) -> None:
        count = cohort.count[delay]
        sums = cohort.sums[delay]
        squares = cohort.squares[delay]
        if delay > 0:
            # Two groups' squares add up, with a term for the gap between their means.
            known = self._observed[stage]
            gap = known * sums - count * self._sums[stage]
            squares = squares + safe_divide(gap * gap, known * count * (known + count))
        self._observed[stage] += count
        self._sums[stage] += sums
        self._squares[stage] += squares
        self._arrivals[delay] += count


class AggregateSimulation:
    """A batch of trials in which each stage's people and outcomes are drawn as totals."""

    def __init__(self, rng: Generator, design: Design, population: Population, trials: int) -> None:
        self._rng = rng
        self._design = design
        self._population = population
        self._running_tally = RunningTally(design, trials, population.origin)
        self._closed = 0

    def enrol(self, targets: Floats, check_cancelled: CancelCheck) -> None:
        """Fill the open stage, with these (arm, stratum, batch) probabilities."""
        stage = self._closed
        population = self._population.in_stage(stage)
        enrolled = draw_enrolment(
            self._rng,
            rule_for(self._design),
            size=self._design.stages[stage],
            stratum_shares=population.shares,
            targets=targets,
            check_cancelled=check_cancelled,
        )
        means = population.means_after(stage) - population.origin
        waits = min(longest_wait(population), self._design.horizon - stage)
        outcome = population.outcome
        assert isinstance(outcome, AveragedOutcome), "other types are drawn person by person"
        cohort = outcome.draw_cohort(self._rng, population, means, enrolled=enrolled, waits=waits)
        self._running_tally.enrol(enrolled.astype(np.float64), cohort)

    def close_stage(self) -> Tally:
        self._closed += 1
        self._latest_tally = self._running_tally.close_stage()
        return self._latest_tally

    def enrolled_by(self, stages: Integers) -> Tally:
        """Give the latest tally of only the people in so many of each trial's stages."""
        return keep_first_stages(self._latest_tally, stages)


def keep_first_stages(tally: Tally, stages: Integers) -> Tally:
    """Cut a tally down to the people in so many of each trial's stages. `arrivals` is not cut."""
    return tally.of_stages(np.arange(tally.stage)[:, None] < stages)
