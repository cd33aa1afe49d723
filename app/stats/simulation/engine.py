"""Runs a batch of trials, stage by stage, with the method that steers a live trial."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Flags, Floats, any_of, group_totals, total
from app.stats.assignment.groups import factor_levels
from app.stats.core.arm_openings import ArmOpenings
from app.stats.core.population import Population
from app.stats.core.scored_population import FollowedPopulation
from app.stats.core.tally import Tally
from app.stats.design.baseline import names_a_site
from app.stats.design.design import Design
from app.stats.methods.interface import NextStage, unadapted_plan
from app.stats.methods.registry import method_for
from app.stats.simulation.aggregate import AggregateSimulation
from app.stats.simulation.assigned_people import AssignedPeople
from app.stats.simulation.enrolment import CancelCheck
from app.stats.simulation.follow_up import FollowUpSimulation
from app.stats.simulation.per_person import PerPersonSimulation, needs_per_person_simulation
from app.stats.stopping.monitor import StoppedTrials, StoppingMonitor

# The codes of the ways in which an interim analysis can fail to plan as the design asks.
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
    """The final tally, without the stages that a trial which stopped early never enrolled."""
    unstopped: Tally
    """The same, as if no look had stopped any trial."""
    used: Floats
    """The probabilities, as if no trial had stopped. It is (stage, arm, stratum, batch)."""
    fallbacks: Flags
    """Whether each of INTERIM_FALLBACKS fired at some interim, as (fallback, batch)."""
    site_surplus: Floats | None
    """The people assigned less the sum of their probabilities, as (arm, site, batch)."""
    stopped: StoppedTrials | None = None
    """It is None if the design has no stopping rule."""
    stage_ends: Floats | None = None
    """Each trial's own `BatchCalendar.ends`, if it can drop arms and the scenario is in months."""
    dropped: Flags | None = None
    """The treatments that were dropped by plan, as (comparison, batch), if the design does so."""


def run_trials(
    rng: Generator,
    design: Design,
    population: Population,
    trials: int,
    check_cancelled: CancelCheck,
    watch: Callable[[Tally], None] | None = None,
) -> FinishedTrials:
    """Simulate a batch of trials to their end. `watch` is shown the tally as each stage closes."""
    simulation = new_simulation(rng, design, population, trials)
    method = method_for(design)
    monitor = StoppingMonitor(method.analyse, design, trials) if design.analysis.stopping else None
    enrolling_stages = len(design.stages)
    probabilities = unadapted_plan(design, trials)
    fallbacks = np.zeros((enrolling_stages, len(INTERIM_FALLBACKS), trials), dtype=np.bool_)

    for stage in range(design.horizon):
        if stage < enrolling_stages:
            simulation.enrol(probabilities[stage], check_cancelled)
        tally = simulation.close_stage()
        if monitor:
            monitor.look(tally)
        if watch:
            watch(tally)
        next_stage = stage + 1
        if next_stage < enrolling_stages and design.drops_futile_arms:
            assert monitor and isinstance(simulation, AssignedPeople), "such a design is scored"
            simulation.drop_arms(monitor.arms_to_drop())
            probabilities[next_stage] = _ratio_among_open_arms(tally.openings(design), next_stage)
        if next_stage < enrolling_stages and design.allocation.adapts:
            plan = method.plan(design, tally, probabilities[:next_stage])
            probabilities[next_stage] = plan.probabilities
            fallbacks[next_stage] = _fallbacks_fired(population, tally, plan)
        check_cancelled()

    unstopped = tally
    stopped = None
    last_stage = np.array(design.horizon)
    if monitor:
        stopped = monitor.finish(simulation.enrolled_by)
        tally = stopped.tally
        last_stage = stopped.stage
    site_surplus = _surplus_by_site_factor(design, tally, probabilities)
    if site_surplus is None and isinstance(simulation, AssignedPeople):
        site_surplus = simulation.site_surplus(probabilities, last_stage)
    stage_was_opened = np.arange(enrolling_stages)[:, None, None] < last_stage
    stage_ends = None
    dropped = None
    if isinstance(simulation, AssignedPeople) and simulation.openings:
        stage_ends = simulation.calendar.ends if simulation.calendar else None
        dropped = simulation.openings.was_dropped.reshape(-1, trials)
    return FinishedTrials(
        tally=tally,
        unstopped=unstopped,
        used=probabilities,
        fallbacks=any_of(fallbacks & stage_was_opened),
        site_surplus=site_surplus,
        stopped=stopped,
        stage_ends=stage_ends,
        dropped=dropped,
    )


def _ratio_among_open_arms(openings: ArmOpenings, stage: int) -> Floats:
    """Give the design's own ratio in a stage counted from 0, as (arm, 1, batch)."""
    parts = openings.is_open[stage] * openings.parts
    shares: Floats = (parts / total(parts))[:, None]
    return shares


def new_simulation(
    rng: Generator, design: Design, population: Population, trials: int
) -> FollowUpSimulation | PerPersonSimulation | AggregateSimulation:
    """Choose the quickest way to draw this design's people and outcomes."""
    if isinstance(population, FollowedPopulation):
        return FollowUpSimulation(rng, design, population, trials)
    if needs_per_person_simulation(design, population):
        return PerPersonSimulation(rng, design, population, trials)
    return AggregateSimulation(rng, design, population, trials)


def _surplus_by_site_factor(design: Design, tally: Tally, probabilities: Floats) -> Floats | None:
    """Give each site's surplus on each arm, if the site is one of the stratification factors."""
    factor = design.variables.site_factor
    if not factor:
        factor = next((name for name in design.factors if names_a_site(name)), None)
    if factor is None:
        return None
    enrolled = tally.enrolled[: len(probabilities)]
    expected = probabilities * total(enrolled, 1)[:, None]
    surplus_by_arm = total(enrolled - expected)
    position = list(design.factors).index(factor)
    site_of_stratum = factor_levels(design, position, np.arange(len(design.strata)))
    sites = len(design.factors[factor])
    return np.array([group_totals(surplus, site_of_stratum, sites) for surplus in surplus_by_arm])


def _fallbacks_fired(population: Population, tally: Tally, plan: NextStage) -> Flags:
    """Say which of INTERIM_FALLBACKS fired at this interim, as (fallback, batch)."""
    nothing_arrived = tally.observed.max(axis=(0, 1, 2)) == 0
    fired = {"nothing-arrived": nothing_arrived}
    for code, flags in plan.fallbacks.items():
        if flags.ndim > 1:
            # These are by stratum, and a stratum that the scenario leaves empty does not count.
            fired[code] = any_of(flags & (population.shares > 0))
        else:
            fired[code] = flags
    never = np.zeros_like(nothing_arrived)
    return np.stack([fired.get(code, never) for code in INTERIM_FALLBACKS])
