"""Trials that are simulated person by person.

That is slower than drawing counts, so it is kept for trials with baseline variables, those whose
rule looks beyond one stratum and stage, and those whose method asks for people.
"""

from functools import partial

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.assignment.batch import BatchAssignment
from app.stats.assignment.groups import factor_levels
from app.stats.assignment.registry import rule_for
from app.stats.core.baseline_sums import BaselineSums, terms_for
from app.stats.core.people import People
from app.stats.core.population import Population, longest_wait
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.design.timing import DAYS_A_MONTH
from app.stats.methods.registry import method_for
from app.stats.simulation.enrolment import (
    PEOPLE_BETWEEN_CHECKS,
    CancelCheck,
    assigns_strata_separately,
)

_PEOPLE_PER_DRAW = 4 * PEOPLE_BETWEEN_CHECKS
# Up to this many levels, comparing a number with each threshold is quicker than a search.
_FEW_LEVELS = 12


def needs_per_person_simulation(design: Design, population: Population) -> bool:
    if design.baseline or population.influences:
        return True
    if method_for(design).needs_people(design):
        return True
    return not assigns_strata_separately(rule_for(design))


def simulated_level_counts(design: Design, population: Population) -> tuple[int, ...]:
    """Count the levels of each of the design's baseline variables. A number has 0."""
    drawn = {influence.variable: len(influence.shares) for influence in population.influences}
    # The one variable that is not drawn is a site that is a stratification factor too.
    site_factor = design.variables.site_factor
    sites = len(design.factors[site_factor]) if site_factor else 0
    return tuple(drawn.get(variable, sites) for variable in range(len(design.baseline)))


class PerPersonSimulation:
    """A batch of trials in which every person is drawn.

    Arrays of people are (person, batch), and stages are counted from 0.
    """

    def __init__(self, rng: Generator, design: Design, population: Population, trials: int) -> None:
        self._rng = rng
        self._design = design
        self._population = population
        self._trials = trials
        self._closed = 0
        self._method_needs_people = method_for(design).needs_people(design)

        people_shape = (design.size, trials)
        self._stage_starts = np.cumsum([0, *design.stages])
        self._stages = np.repeat(np.arange(len(design.stages)), design.stages)
        self._strata = _draw_levels(rng, population.shares[:, 0], people_shape)
        self._sites: Integers | None = None
        # A person's value is at first only the shift that their baseline gives. Once they are
        # assigned it is their outcome, less the centre of their stage, arm and stratum.
        self._baseline, self._values = self._draw_baseline()
        # A person's cell is their place in (arm, stratum, batch), flattened.
        self._cells = np.zeros_like(self._strata)
        # This is the stage in which each outcome arrives, or the horizon if it does not in time.
        self._due = np.full(people_shape, design.horizon, np.int8)
        self._enrolment_months: Floats | None = None
        if self._method_needs_people and population.timetable:
            self._enrolment_months = np.zeros(people_shape)
        self._assignment = BatchAssignment(
            design, self._stages[:, None], self._strata, self._baseline
        )

        self._centres = np.zeros((design.horizon, len(design.arms), len(design.strata), 1))
        self._enrolled = np.zeros((design.horizon, len(design.arms), len(design.strata), trials))
        self._clear_outcome_totals()

    def enrol(self, targets: Floats, check_cancelled: CancelCheck) -> None:
        """Fill the open stage, with these (arm, stratum, batch) probabilities."""
        stage = self._closed
        people = slice(self._stage_starts[stage], self._stage_starts[stage + 1])
        arm_and_stratum = self._assign(people, targets, check_cancelled)
        self._draw_outcomes(people, arm_and_stratum)
        cells = arm_and_stratum * self._trials + np.arange(self._trials)
        self._cells[people] = cells
        self._enrolled[stage].flat = np.bincount(cells.ravel(), minlength=self._enrolled[0].size)

    def close_stage(self) -> Tally:
        """Give a tally that holds until the next stage closes, which writes to the same arrays."""
        stage = self._closed
        self._closed += 1
        enrolled = self._stage_starts[min(self._closed, len(self._design.stages))]
        arrived = self._receive_outcomes(np.flatnonzero(self._due[:enrolled] == stage))
        # Reversed, the counts by stage of enrolment are counts by delay.
        self._arrivals[: self._closed] += arrived[::-1]
        return self._tally(self._enrolled, stages_enrolled=np.array(self._closed))

    def enrolled_by(self, stages: Integers) -> Tally:
        """Give the latest tally of only the people in so many of each trial's stages."""
        self._clear_outcome_totals()
        is_counted = (self._stages[:, None] < stages) & (self._due < self._closed)
        self._receive_outcomes(np.flatnonzero(is_counted))
        stage_is_kept = (np.arange(self._closed)[:, None] < stages)[:, None, None]
        return self._tally(self._enrolled * stage_is_kept, stages_enrolled=stages)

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
        is_counted = self._stages[:, None] < stages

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
                shifts += influence.shifts[levels]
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

    def _draw_outcomes(self, people: slice, arm_and_stratum: Integers) -> None:
        """Draw the outcomes of the open stage's people, and the stages in which they arrive."""
        stage = self._closed
        horizon = self._design.horizon
        population = self._population.in_stage(stage)
        means = population.means_after(stage) - population.origin
        waits = min(longest_wait(population), horizon - stage)
        drawn = population.outcome.draw_people(
            self._rng,
            population,
            means,
            cells=arm_and_stratum,
            shifts=self._values[people],
            waits=waits,
        )
        self._values[people] = drawn.values
        self._centres[stage] = drawn.centres
        self._due[people] = np.where(drawn.delays < waits, stage + drawn.delays, horizon)
        if self._enrolment_months is not None and population.timetable:
            # A method that sees the dates must see outcomes come when those dates say.
            months = population.timetable.draw_enrolment(self._rng, stage, arm_and_stratum.shape)
            self._enrolment_months[people] = months
            is_one = drawn.values == 1
            self._due[people] = population.timetable.draw_counting_stages(
                self._rng, months, arm_and_stratum, is_one
            )

    def _clear_outcome_totals(self) -> None:
        shape = self._enrolled.shape
        self._observed = np.zeros(shape)
        self._sums = np.zeros(shape)
        self._raw_squares = np.zeros(shape)
        self._arrivals = np.zeros(shape)
        terms = terms_for(simulated_level_counts(self._design, self._population))
        self._baseline_sums = BaselineSums(terms, (len(self._design.stages), *shape[1:]))

    def _receive_outcomes(self, people: Integers) -> Floats:
        """Add some people's outcomes to the totals, from their places in (person, batch).

        Give how many arrived, as (stage of enrolment, arm, stratum, batch).
        """
        closed = self._closed
        stages = self._stages[people // self._trials]
        cells = self._cells.take(people)
        values = self._values.take(people)
        slots = stages * self._enrolled[0].size + cells
        shape = self._enrolled[:closed].shape
        size = self._enrolled[:closed].size

        arrived = np.bincount(slots, minlength=size).reshape(shape)
        sums = np.bincount(slots, weights=values, minlength=size).reshape(shape)
        raw_squares = np.bincount(slots, weights=values * values, minlength=size).reshape(shape)
        self._observed[:closed] += arrived
        self._sums[:closed] += sums
        self._raw_squares[:closed] += raw_squares
        if self._baseline_sums.terms.size:
            outcomes = values + self._centres.take(slots // self._trials)
            baseline = self._baseline.reshape(len(self._baseline), -1).take(people, axis=1)
            self._baseline_sums.add(stages, cells, outcomes, baseline)
        return arrived.astype(np.float64)

    def _tally(self, enrolled: Floats, *, stages_enrolled: Integers) -> Tally:
        closed = self._closed
        observed = self._observed[:closed]
        sums = self._sums[:closed]
        squares = np.maximum(self._raw_squares[:closed] - safe_divide(sums * sums, observed), 0)
        read_people = None
        if self._method_needs_people:
            read_people = partial(self._people, closed, stages_enrolled)
        return Tally(
            enrolled=enrolled[:closed],
            observed=observed,
            sums=sums + observed * self._centres[:closed],
            squares=squares * (observed > 1),
            arrivals=self._arrivals[:closed],
            origin=self._population.origin,
            baseline=self._baseline_sums if self._baseline_sums.terms.size else None,
            read_people=read_people,
        )

    def _people(self, closed: int, stages_enrolled: Integers) -> People:
        """Give the people as known once `closed` stages had closed, in trials of so many stages."""
        is_enrolled = self._stages < closed
        stages = self._stages[is_enrolled]
        arm_and_stratum = self._cells[is_enrolled] // self._trials
        centres = self._centres.reshape(len(self._centres), -1)[stages[:, None], arm_and_stratum]
        values = self._values[is_enrolled] + centres + self._population.origin
        timetable = self._population.timetable
        months = self._enrolment_months
        return People(
            stage=stages + 1,
            in_trial=np.broadcast_to(stages[:, None] < stages_enrolled, arm_and_stratum.shape),
            arm=arm_and_stratum // len(self._design.strata),
            stratum=self._strata[is_enrolled],
            value=np.where(self._due[is_enrolled] < closed, values, np.nan),
            baseline=self._baseline[:, is_enrolled] if self._design.baseline else None,
            enrolment_day=None if months is None else months[is_enrolled] * DAYS_A_MONTH,
            cut_day=timetable.ends[closed] * DAYS_A_MONTH if timetable else None,
        )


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
