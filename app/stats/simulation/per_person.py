"""Trials that are simulated person by person.

That is slower than drawing counts, so it is kept for trials with baseline variables, those whose
rule looks beyond one stratum and stage, and those whose method asks for people.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Flags, Floats, Integers, safe_divide
from app.stats.assignment.registry import rule_for
from app.stats.core.baseline_sums import BaselineSums, terms_for
from app.stats.core.people import People
from app.stats.core.population import Population, longest_wait
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.registry import method_for
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.outcomes.interface import SingleOutcome
from app.stats.simulation.assigned_people import AssignedPeople
from app.stats.simulation.enrolment import (
    CancelCheck,
    assigns_strata_separately,
)
from app.stats.simulation.readouts import NewPeople, SimulatedReadouts


def needs_per_person_simulation(design: Design, population: Population) -> bool:
    if design.baseline or population.influences or design.outcome.if_missing is not None:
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


class PerPersonSimulation(AssignedPeople):
    """A batch of trials in which each person has one outcome, which comes after a delay."""

    def __init__(self, rng: Generator, design: Design, population: Population, trials: int) -> None:
        super().__init__(rng, design, population, trials)
        self._method_needs_people = method_for(design).needs_people(design)
        people_shape = self._strata.shape
        # A person's value is at first only the shift that their baseline gives. Once they are
        # assigned it is their outcome, less the centre of their stage, arm and stratum.
        self._values = self._shifts
        # This is the stage in which each outcome arrives, or the horizon if it does not in time.
        self._due = np.full(people_shape, design.horizon, np.int8)
        self._enrolment_months: Floats | None = None
        if self._method_needs_people and population.timetable:
            self._enrolment_months = np.zeros(people_shape)
            self._entry_months = np.full(people_shape, np.inf)

        self._readouts = SimulatedReadouts(rng, design, population, trials)
        self._centres = np.zeros((design.horizon, len(design.arms), len(design.strata), 1))
        self._enrolled = np.zeros((design.horizon, len(design.arms), len(design.strata), trials))
        self._observed = np.zeros_like(self._enrolled)
        self._sums = np.zeros_like(self._enrolled)
        self._raw_squares = np.zeros_like(self._enrolled)
        self._arrivals = np.zeros_like(self._enrolled)
        # A scored analysis reads the people themselves, and has no use for these sums.
        terms = terms_for(() if design.is_scored else simulated_level_counts(design, population))
        self._baseline_sums = BaselineSums(terms, (len(design.stages), *self._enrolled.shape[1:]))

    def enrol(self, targets: Floats, check_cancelled: CancelCheck) -> None:
        """Fill the open stage, with these (arm, stratum, batch) probabilities."""
        people, arm_and_stratum = self._assign_stage(targets, check_cancelled)
        self._draw_outcomes(people, arm_and_stratum)
        cells = self._cells[people][self._has_place[people]]
        self._enrolled[self._closed].flat = np.bincount(cells, minlength=self._enrolled[0].size)

    def drop_arms(self, treatments: Flags) -> None:
        super().drop_arms(treatments)
        # The stages to come now close sooner, so a pending value can fall in a later one.
        self._find_counting_stages(slice(self._stage_starts[self._closed]))

    def close_stage(self) -> Tally:
        """Give a tally that holds until the next stage closes, which writes to the same arrays."""
        stage = self._closed
        self._closed += 1
        enrolled = self._stage_starts[min(self._closed, len(self._design.stages))]
        if self._closed == self._design.horizon:
            self._give_missing_their_value()
        arrived = self._receive_outcomes(np.flatnonzero(self._due[:enrolled] == stage))
        # Reversed, the counts by stage of enrolment are counts by delay.
        self._arrivals[: self._closed] += arrived[::-1]
        return self._tally(self._enrolled, stages_enrolled=np.array(self._closed))

    def enrolled_by(self, stages: Integers) -> Tally:
        """Give the latest tally of only the people in so many of each trial's stages."""
        # Only the trials that stopped with people still to enrol need to be counted again.
        is_whole = stages >= len(self._design.stages)
        self._observed = self._observed * is_whole
        self._sums = self._sums * is_whole
        self._raw_squares = self._raw_squares * is_whole
        self._baseline_sums = self._baseline_sums.of_trials(is_whole)
        is_counted = (self._stages[:, None] < stages * ~is_whole) & (self._due < self._closed)
        self._receive_outcomes(np.flatnonzero(is_counted))
        stage_is_kept = (np.arange(self._closed)[:, None] < stages)[:, None, None]
        return self._tally(self._enrolled * stage_is_kept, stages_enrolled=stages)

    def _draw_outcomes(self, people: slice, arm_and_stratum: Integers) -> None:
        """Draw the outcomes of the open stage's people, and the stages in which they arrive."""
        stage = self._closed
        horizon = self._design.horizon
        population = self._population.in_stage(stage)
        means = population.means_after(stage) - population.origin
        waits = min(longest_wait(population), horizon - stage)
        outcome = population.outcome
        assert isinstance(outcome, SingleOutcome), "a followed outcome has its own simulation"
        shifts = self._values[people].copy()
        drawn = outcome.draw_people(
            self._rng, population, means, cells=arm_and_stratum, shifts=shifts, waits=waits
        )
        self._values[people] = drawn.values
        self._centres[stage] = drawn.centres
        is_in_time = (drawn.delays < waits) & self._has_place[people]
        self._due[people] = np.where(is_in_time, stage + drawn.delays, horizon)
        timetable = population.timetable
        if self._enrolment_months is None or timetable is None or self.calendar is None:
            return

        # A method that sees the dates must see outcomes come when those dates say.
        months = self.calendar.draw_enrolment(self._rng, stage, self._has_place[people])
        self._enrolment_months[people] = months
        if population.readouts:
            # People then leave at one of the visits, as the readouts are drawn.
            timetable = replace(timetable, dropouts=np.zeros_like(timetable.dropouts))
        entered = timetable.draw_outcome_entries(
            self._rng, months, arm_and_stratum, drawn.values == 1
        )
        if population.readouts:
            outcomes = drawn.values + drawn.centres.take(arm_and_stratum)
            new_people = NewPeople(
                places=people,
                cells=arm_and_stratum,
                shifts=shifts,
                months=months,
                outcomes=outcomes,
            )
            entered[self._readouts.draw(new_people, means)] = np.inf
        self._entry_months[people] = entered
        self._find_counting_stages(people)

    def _find_counting_stages(self, people: slice) -> None:
        """Find the stages in which these people's values count, if the scenario gives dates."""
        timetable = self._population.timetable
        if self._enrolment_months is None or timetable is None or self.calendar is None:
            return
        enrolled = self._enrolment_months[people]
        self._due[people] = self.calendar.counting_stages(
            enrolled, self._entry_months[people], timetable.counts_after
        )
        self._readouts.find_counting_stages(self.calendar, people, enrolled)

    def _give_missing_their_value(self) -> None:
        """Give the design's `if_missing` to everyone whose outcome has not come by the end."""
        value = self._design.outcome.value_if_missing
        if value is None:
            return
        horizon = self._design.horizon
        is_missing = (self._due == horizon) & self._has_place
        centres = self._centres.reshape(horizon, -1)[
            self._stages[:, None], self._cells // self._trials
        ]
        self._values[is_missing] = value - self._population.origin - centres[is_missing]
        self._due[is_missing] = horizon - 1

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
            own_openings=self.openings,
        )

    def _people(self, closed: int, stages_enrolled: Integers) -> People:
        """Give the people as known once `closed` stages had closed, in trials of so many stages."""
        is_enrolled = self._stages < closed
        stages = self._stages[is_enrolled]
        arm_and_stratum = self._cells[is_enrolled] // self._trials
        centres = self._centres.reshape(len(self._centres), -1)[stages[:, None], arm_and_stratum]
        values = self._values[is_enrolled] + centres + self._population.origin
        months = self._enrolment_months
        people = People(
            stage=stages + 1,
            in_trial=(stages[:, None] < stages_enrolled) & self._has_place[is_enrolled],
            arm=arm_and_stratum // len(self._design.strata),
            stratum=self._strata[is_enrolled],
            value=np.where(self._due[is_enrolled] < closed, values, np.nan),
            baseline=self._baseline[:, is_enrolled] if self._design.baseline else None,
            enrolment_day=None if months is None else months[is_enrolled] * DAYS_A_MONTH,
            cut_day=self.calendar.closes[closed - 1] * DAYS_A_MONTH if self.calendar else None,
        )
        if self._design.readouts:
            people = self._readouts.known_by(people, closed)
        return self._with_chances(people)
