"""A batch of trials, stage by stage, steered by the method that steers a live trial."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Flags, Floats, group_totals, total
from app.stats.assignment.groups import factor_levels
from app.stats.core.population import Population
from app.stats.core.tally import Tally
from app.stats.design.baseline import names_a_site
from app.stats.design.design import Design
from app.stats.methods.interface import NextStage, unadapted_plan
from app.stats.methods.registry import method_for
from app.stats.simulation.aggregate import AggregateSimulation
from app.stats.simulation.enrolment import CancelCheck
from app.stats.simulation.per_person import PerPersonSimulation, follows_people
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
    """(stage, arm, stratum, batch): the probabilities, as if no trial had stopped."""
    fallbacks: Flags
    """(fallback, batch), in the order of INTERIM_FALLBACKS: it fired at some interim."""
    site_surplus: Floats | None
    """(arm, site, batch): the people assigned, less the sum of their probabilities."""
    stopped: Stopped | None = None


def run_trials(
    rng: Generator,
    design: Design,
    population: Population,
    trials: int,
    check_cancelled: CancelCheck,
    watch: Callable[[Tally], None] | None = None,
) -> FinishedTrials:
    """`watch` is shown the tally as each stage closes."""
    kind = PerPersonSimulation if follows_people(design, population) else AggregateSimulation
    running, method = kind(rng, design, population, trials), method_for(design)
    used = unadapted_plan(design, trials)
    fallbacks = np.zeros((len(design.stages), len(INTERIM_FALLBACKS), trials), dtype=np.bool_)
    monitor = Monitor(method.analyse, design, trials) if design.analysis.stopping else None
    for closed in range(design.horizon):
        if closed < len(design.stages):
            running.enrol(used[closed], check_cancelled)
        tally = running.close_stage()
        if monitor:
            monitor.look(tally)
        if watch:
            watch(tally)
        if tally.stage < len(design.stages) and design.allocation.adapts:
            planned = method.plan(design, tally, used[: tally.stage])
            used[tally.stage] = planned.probabilities
            fallbacks[tally.stage] = _fallbacks(population, tally, planned)
        check_cancelled()
    stopped = monitor.finish(running.enrolled_by) if monitor else None
    tally, last = (stopped.tally, stopped.stage) if stopped else (tally, np.array(design.horizon))
    opened = np.arange(len(design.stages))[:, None, None] < last
    surplus = _surplus_by_factor(design, tally, used)
    if surplus is None and isinstance(running, PerPersonSimulation):
        surplus = running.site_surplus(used, last)
    return FinishedTrials(tally, used, np.logical_or.reduce(fallbacks & opened), surplus, stopped)


def _surplus_by_factor(design: Design, tally: Tally, used: Floats) -> Floats | None:
    """If one of the factors is the site."""
    named = design.variables.site_factor or next(filter(names_a_site, design.factors), None)
    if named is None:
        return None
    enrolled = tally.enrolled[: len(used)]
    surplus = total(enrolled - used * total(enrolled, 1)[:, None])
    sites = factor_levels(design, list(design.factors).index(named), np.arange(len(design.strata)))
    return np.array([group_totals(own, sites, len(design.factors[named])) for own in surplus])


def _fallbacks(population: Population, tally: Tally, planned: NextStage) -> Flags:
    fired = {"nothing-arrived": tally.observed.max(axis=(0, 1, 2)) == 0}
    for code, where in planned.fallbacks.items():
        fired[code] = (where & (population.shares > 0)).any(axis=0) if where.ndim > 1 else where
    never = np.zeros_like(fired["nothing-arrived"])
    return np.stack([fired.get(code, never) for code in INTERIM_FALLBACKS])
