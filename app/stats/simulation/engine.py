"""A batch of trials, stage by stage, steered by the method that steers a live trial."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from app.stats.core.arrays import Flags, Floats, ratio
from app.stats.core.population import Population
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.interface import NextStage, unadapted_plan
from app.stats.methods.registry import method_for
from app.stats.simulation.cohorts import Cohort, draw_cohort, longest_wait
from app.stats.simulation.enrolment import CancelCheck, draw_enrolment
from app.stats.stopping.monitor import Monitor, Stopped

INTERIM_FALLBACKS = (
    "thin-stratum",
    "no-spread",
    "nothing-arrived",
    "power-out-of-reach",
    "plan-not-proved",
)


@dataclass(frozen=True)
class FinishedTrials:
    tally: Tally
    """Without the stages that a trial which stopped early never enrolled."""
    used: Floats
    """(stage, stratum, batch): the probabilities of treatment, as if no trial had stopped."""
    fallbacks: Flags
    """(fallback, batch), in the order of INTERIM_FALLBACKS: it fired at some interim."""
    stopped: Stopped | None = None


class RunningTally:
    """The running tally of a batch, with the outcomes that are still on their way."""

    def __init__(self, design: Design, trials: int, origin: float) -> None:
        shape = (5, design.horizon, 2, len(design.strata), trials)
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
            squares = squares + ratio(gap * gap, known * count * (known + count))
        self._observed[stage] += count
        self._sums[stage] += sums
        self._squares[stage] += squares


def run_trials(
    rng: Generator,
    design: Design,
    population: Population,
    trials: int,
    check_cancelled: CancelCheck,
    watch: Callable[[Tally], None] | None = None,
) -> FinishedTrials:
    """`watch` is shown the tally as each stage closes."""
    origin = 0.0 if design.binary else float((population.shares * population.means[0]).sum())
    running, longest = RunningTally(design, trials, origin), longest_wait(population)
    method = method_for(design)
    used = unadapted_plan(method, design, trials)
    fallbacks = np.zeros((len(design.stages), len(INTERIM_FALLBACKS), trials), dtype=np.bool_)
    monitor = Monitor(method.analyse, design, trials) if design.analysis.stopping else None
    for closed in range(design.horizon):
        if closed < len(design.stages):
            size, targets = design.stages[closed], used[closed]
            enrolled = draw_enrolment(
                rng, design.allocation, size, population.shares, targets, check_cancelled
            )
            means = population.means_after(closed) - origin
            waits = min(longest, design.horizon - closed)
            cohort = draw_cohort(rng, population, means, enrolled, waits)
            running.enrol(enrolled.astype(np.float64), cohort)
        tally = running.close_stage()
        if monitor:
            monitor.look(tally)
        if watch:
            watch(tally)
        if tally.stage < len(design.stages) and design.allocation.objective != "equal":
            planned = method.plan(design, tally, used[: tally.stage])
            used[tally.stage] = planned.probabilities
            fallbacks[tally.stage] = _fallbacks(population, tally, planned)
        check_cancelled()
    if monitor is None:
        return FinishedTrials(tally, used, np.logical_or.reduce(fallbacks))
    stopped = monitor.finish(tally)
    opened = np.arange(len(design.stages))[:, None, None] < stopped.stage
    return FinishedTrials(stopped.tally, used, np.logical_or.reduce(fallbacks & opened), stopped)


def _fallbacks(population: Population, tally: Tally, planned: NextStage) -> Flags:
    fired = {"nothing-arrived": tally.observed.max(axis=(0, 1, 2)) == 0}
    for code, where in planned.fallbacks.items():
        fired[code] = (where & (population.shares > 0)).any(axis=0) if where.ndim > 1 else where
    never = np.zeros_like(fired["nothing-arrived"])
    return np.stack([fired.get(code, never) for code in INTERIM_FALLBACKS])
