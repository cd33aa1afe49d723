"""Drawing a batch's people one by one, and assigning them, whatever their outcomes will be."""

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Flags, Floats, Integers
from app.stats.assignment.batch import BatchAssignment
from app.stats.assignment.groups import factor_levels
from app.stats.core.arm_openings import ArmOpenings
from app.stats.core.people import People
from app.stats.core.population import Population
from app.stats.design.design import Design
from app.stats.methods.interface import unadapted_plan
from app.stats.simulation.calendar import BatchCalendar
from app.stats.simulation.enrolment import PEOPLE_BETWEEN_CHECKS, CancelCheck

_PEOPLE_PER_DRAW = 4 * PEOPLE_BETWEEN_CHECKS
# Up to this many levels, comparing a number with each threshold is quicker than a search.
_FEW_LEVELS = 12


class AssignedPeople:
    """Arrays of people are (person, batch), and stages are counted from 0."""

    def __init__(self, rng: Generator, design: Design, population: Population, trials: int) -> None:
        self._rng = rng
        self._design = design
        self._population = population
        self._trials = trials
        self._closed = 0

        self._stage_starts = np.cumsum([0, *design.stages])
        self._stages = np.repeat(np.arange(len(design.stages)), design.stages)
        self._strata = _draw_levels(rng, population.shares[:, 0], (design.size, trials))
        self._sites: Integers | None = None
        self._baseline, self._shifts = self._draw_baseline()
        # A person's cell is their place in (arm, stratum, batch), flattened.
        self._cells = np.zeros_like(self._strata)
        self._plan = unadapted_plan(design, trials)
        self._assignment = BatchAssignment(
            design, self._stages[:, None] + 1, self._strata, self._baseline
        )

        self.openings = ArmOpenings.of(design, trials) if design.drops_futile_arms else None
        self.calendar = (
            BatchCalendar(design, population.timetable) if population.timetable else None
        )
        self._stage_sizes = np.tile(np.array(design.stages, np.float64)[:, None], trials)
        # Every trial has a row for each of the design's places, but a planned drop saves some.
        self._has_place = np.ones(self._strata.shape, np.bool_)

    def drop_arms(self, treatments: Flags) -> None:
        """Close these (comparison, batch) arms before the next stage, and save their places."""
        assert self.openings is not None, "only a design that drops arms by plan comes here"
        closed = self._closed
        sizes = self._stage_sizes
        sizes[closed:] = self.openings.drop(closed, treatments, sizes[closed:])
        places_in_stage = np.arange(self._design.size) - self._stage_starts[self._stages]
        self._has_place = places_in_stage[:, None] < sizes[self._stages]
        if self.calendar:
            self.calendar.resize(sizes)

    def site_surplus(self, stage_probabilities: Floats, stages: Integers) -> Floats | None:
        """Give the people assigned less the sum of their probabilities, as (arm, site, batch).

        It covers so many of each trial's stages, and is None unless several sites were drawn.
        """
        if self._sites is None:
            return None
        trials = self._trials
        arm_count = len(self._design.arms)
        cells_per_arm = len(self._design.strata) * trials
        arms = self._cells // cells_per_arm
        # These are each person's places in (stage, stratum, batch) and (site, batch), flattened.
        plan_slots = self._cells % cells_per_arm + self._stages[:, None] * cells_per_arm
        site_slots = (self._sites * trials + np.arange(trials)).ravel()
        slot_count = (int(self._sites.max()) + 1) * trials
        is_counted = (self._stages[:, None] < stages) & self._has_place

        on_treatments = []
        for arm in range(1, arm_count):
            probabilities = stage_probabilities[:, arm].take(plan_slots)
            by_person = ((arms == arm) - probabilities) * is_counted
            on_treatments.append(
                np.bincount(site_slots, weights=by_person.ravel(), minlength=slot_count)
            )
        on_control = -np.sum(on_treatments, axis=0)
        surplus: Floats = np.array([on_control, *on_treatments]).reshape(arm_count, -1, trials)
        return surplus

    def _assign_stage(
        self, targets: Floats, check_cancelled: CancelCheck
    ) -> tuple[slice, Integers]:
        """Assign the open stage's people. Give them, and their places in (arm, stratum)."""
        stage = self._closed
        people = slice(self._stage_starts[stage], self._stage_starts[stage + 1])
        if self.openings:
            self._assignment.leave_out(people, ~self._has_place[people])
        arm_and_stratum = self._assign(people, targets, check_cancelled)
        self._cells[people] = arm_and_stratum * self._trials + np.arange(self._trials)
        self._plan[stage] = targets
        return people, arm_and_stratum

    def _with_chances(self, people: People) -> People:
        return people.with_plan(self._plan) if self._design.allocation.adapts else people

    def _draw_baseline(self) -> tuple[Floats, Floats]:
        """Draw the design's variables as (variable, person, batch), and each person's shift."""
        design = self._design
        people_shape = self._strata.shape
        baseline = np.empty((len(design.baseline), *people_shape))
        shifts = np.zeros(people_shape)
        if site_factor := design.variables.site_factor:
            position = list(design.factors).index(site_factor)
            baseline[design.variables.site] = factor_levels(design, position, self._strata)
        for influence in self._population.influences:
            drawn: Floats | Integers
            if influence.shares.size:
                levels = _draw_levels(self._rng, influence.shares, people_shape)
                shifts += influence.shifts.take(levels)
                if influence.is_site and np.count_nonzero(influence.shares) > 1:
                    self._sites = levels
                drawn = levels
            else:
                drawn = self._rng.standard_normal(people_shape)
                shifts += influence.shifts[0] * drawn
            if influence.variable is not None:
                baseline[influence.variable] = drawn
        return baseline, shifts

    def _assign(self, people: slice, targets: Floats, check_cancelled: CancelCheck) -> Integers:
        """Draw these people's arms, and give their places in (arm, stratum), flattened."""
        strata = len(self._design.strata)
        arm_and_stratum = self._strata[people].copy()
        for start in range(people.start, people.stop, _PEOPLE_PER_DRAW):
            stop = min(start + _PEOPLE_PER_DRAW, people.stop)
            uniforms = self._rng.random((stop - start, self._trials))
            arms = self._assignment.draw(slice(start, stop), targets, uniforms)
            arm_and_stratum[start - people.start : stop - people.start] += strata * arms
            check_cancelled()
        return arm_and_stratum


def _draw_levels(rng: Generator, shares: Floats, shape: tuple[int, ...]) -> Integers:
    """Draw levels in proportion to their shares."""
    cumulative = np.cumsum(shares)
    thresholds = cumulative[:-1] / cumulative[-1]
    uniforms = rng.random(shape)
    if len(shares) > _FEW_LEVELS:
        return np.searchsorted(thresholds, uniforms, side="right")
    levels = np.zeros(shape, np.int8)
    for threshold in thresholds:
        levels += uniforms >= threshold
    return levels.astype(np.intp)
