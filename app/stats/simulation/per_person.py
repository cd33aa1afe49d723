"""Trials that are simulated person by person: those with baseline variables, those whose rule looks
beyond one stratum and stage, and those whose method asks for people."""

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
from app.stats.simulation.enrolment import PEOPLE_BETWEEN_CHECKS, CancelCheck, keeps_to_cells

_FEW_LEVELS = 12


def follows_people(design: Design, population: Population) -> bool:
    if design.baseline or population.influences:
        return True
    return method_for(design).needs_people(design) or not keeps_to_cells(rule_for(design))


def simulated_level_counts(design: Design, population: Population) -> tuple[int, ...]:
    drawn = {influence.variable: len(influence.shares) for influence in population.influences}
    of_factor = len(design.factors.get(design.variables.site_factor or "", ()))
    return tuple(drawn.get(at, of_factor) for at in range(len(design.baseline)))


class PerPersonSimulation:
    """Arrays of people are (person, batch)."""

    def __init__(self, rng: Generator, design: Design, population: Population, trials: int) -> None:
        self._rng, self._design, self._population = rng, design, population
        self._shape = (design.horizon, len(design.arms), len(design.strata), trials)
        self._starts = np.cumsum([0, *design.stages])
        self._stages = np.repeat(np.arange(len(design.stages)), design.stages)
        self._strata = _draw_levels(rng, population.shares[:, 0], (design.size, trials))
        self._sites: Integers | None = None
        self._baseline, self._values = self._draw_baseline()
        """Until a person is assigned, their value is only their shift."""
        self._assignment = BatchAssignment(
            design, self._stages[:, None], self._strata, self._baseline
        )
        self._cells = np.zeros_like(self._strata)
        """Places in (arm, stratum, batch)."""
        self._due = np.full(self._strata.shape, design.horizon, np.int8)
        self._centres, self._enrolled = np.zeros((*self._shape[:3], 1)), np.zeros(self._shape)
        self._closed = 0
        self._gives_people = method_for(design).needs_people(design)
        self._enrolment_months: Floats | None = None
        if self._gives_people and population.timetable:
            self._enrolment_months = np.zeros(self._strata.shape)
        self._forget_outcomes()

    def enrol(self, targets: Floats, check_cancelled: CancelCheck) -> None:
        rng, closed = self._rng, self._closed
        population = self._population.in_stage(closed)
        start, end = self._starts[closed : closed + 2]
        people, (horizon, _, strata, trials) = slice(start, end), self._shape
        cells = self._strata[people].copy()
        for first in range(start, end, 4 * PEOPLE_BETWEEN_CHECKS):
            some = slice(first, min(first + 4 * PEOPLE_BETWEEN_CHECKS, end))
            arms = self._assignment.draw(some, targets, rng.random(self._strata[some].shape))
            cells[first - start : some.stop - start] += strata * arms
            check_cancelled()
        means = population.means_after(closed) - population.origin
        waits = min(longest_wait(population), horizon - closed)
        drawn = population.outcome.draw_people(
            rng, population, means, cells=cells, shifts=self._values[people], waits=waits
        )
        self._values[people] = drawn.values
        self._centres[closed] = drawn.centres
        self._due[people] = np.where(drawn.delays < waits, closed + drawn.delays, horizon)
        if self._enrolment_months is not None and population.timetable:
            # A method that sees the dates must see outcomes come when those dates say.
            months = population.timetable.draw_enrolment(rng, closed, cells.shape)
            self._enrolment_months[people] = months
            is_one = drawn.values == 1
            self._due[people] = population.timetable.draw_counting_stages(
                rng, months, cells, is_one
            )
        self._cells[people] = cells = cells * trials + np.arange(trials)
        self._enrolled[closed].flat = np.bincount(cells.ravel(), None, self._enrolled[0].size)

    def close_stage(self) -> Tally:
        """The tally holds until the next stage closes, which writes to the same arrays."""
        enrolled = self._starts[min(self._closed + 1, len(self._starts) - 1)]
        arrived = self._receive(
            np.flatnonzero(self._due[:enrolled] == self._closed), self._closed + 1
        )
        self._closed += 1
        self._arrivals[: self._closed] += arrived[::-1]
        return self._tally(self._enrolled, np.array(self._closed))

    def enrolled_by(self, stages: Integers) -> Tally:
        self._forget_outcomes()
        kept = (self._stages[:, None] < stages) & (self._due < self._closed)
        self._receive(np.flatnonzero(kept), self._closed)
        return self._tally(
            self._enrolled * (np.arange(self._closed)[:, None] < stages)[:, None, None], stages
        )

    def site_surplus(self, used: Floats, stages: Integers) -> Floats | None:
        """(arm, site, batch): the people assigned less their probabilities, in so many stages."""
        if self._sites is None:
            return None
        _, arms, strata, trials = self._shape
        own = self._cells % (strata * trials) + self._stages[:, None] * strata * trials
        slots, counted = (
            (self._sites * trials + np.arange(trials)).ravel(),
            self._stages[:, None] < stages,
        )
        assigned, size = self._cells // (strata * trials), (int(self._sites.max()) + 1) * trials
        treatments = [
            np.bincount(
                slots, (((assigned == arm) - used[:, arm].take(own)) * counted).ravel(), size
            )
            for arm in range(1, arms)
        ]
        surplus: Floats = np.array([-np.sum(treatments, axis=0), *treatments]).reshape(
            arms, -1, trials
        )
        return surplus

    def _draw_baseline(self) -> tuple[Floats, Floats]:
        """The design's variables as (variable, person, batch), and each person's shift."""
        design, shape = self._design, self._strata.shape
        values, shifts = np.empty((len(design.baseline), *shape)), np.zeros(shape)
        if factor := design.variables.site_factor:
            position = list(design.factors).index(factor)
            values[design.variables.site] = factor_levels(design, position, self._strata)
        for influence in self._population.influences:
            drawn: Floats | Integers
            if influence.shares.size:
                drawn = levels = _draw_levels(self._rng, influence.shares, shape)
                shifts += influence.shifts[levels]
                if influence.is_site and np.count_nonzero(influence.shares) > 1:
                    self._sites = levels
            else:
                drawn = self._rng.standard_normal(shape)
                shifts += influence.shifts[0] * drawn
            if influence.variable is not None:
                values[influence.variable] = drawn
        return values, shifts

    def _forget_outcomes(self) -> None:
        self._powers, self._arrivals = np.zeros((3, *self._shape)), np.zeros(self._shape)
        terms = terms_for(simulated_level_counts(self._design, self._population))
        self._sums = BaselineSums(terms, (len(self._design.stages), *self._shape[1:]))

    def _receive(self, people: Integers, stages: int) -> Floats:
        """How many arrived, as (stage of enrolment, arm, stratum, batch)."""
        trials, powers = self._shape[-1], self._powers[:, :stages]
        stage, cells, values = (
            self._stages[people // trials],
            self._cells.take(people),
            self._values.take(people),
        )
        slots = stage * self._enrolled[0].size + cells
        count, sums, squares = (
            np.bincount(slots, weights, powers[0].size).reshape(powers.shape[1:])
            for weights in (None, values, values * values)
        )
        powers += (count, sums, squares)
        if self._sums.terms.size:
            baseline = self._baseline.reshape(len(self._baseline), -1).take(people, axis=1)
            self._sums.add(stage, cells, values + self._centres.take(slots // trials), baseline)
        return count.astype(np.float64)

    def _people(self, closed: int, last_stages: Integers) -> People:
        """Give them as at the close of this stage, in trials that enrolled up to `last_stages`."""
        _, _, strata, trials = self._shape
        so_far = self._stages < closed
        stages = self._stages[so_far]
        cells = self._cells[so_far] // trials
        centres = self._centres.reshape(len(self._centres), -1)[stages[:, None], cells]
        values = self._values[so_far] + centres + self._population.origin
        timetable = self._population.timetable
        months = self._enrolment_months
        return People(
            stage=stages + 1,
            in_trial=np.broadcast_to(stages[:, None] < last_stages, cells.shape),
            arm=cells // strata,
            stratum=self._strata[so_far],
            value=np.where(self._due[so_far] < closed, values, np.nan),
            baseline=self._baseline[:, so_far] if self._design.baseline else None,
            enrolment_day=None if months is None else months[so_far] * DAYS_A_MONTH,
            cut_day=timetable.ends[closed] * DAYS_A_MONTH if timetable else None,
        )

    def _tally(self, enrolled: Floats, last_stages: Integers) -> Tally:
        closed = self._closed
        count, sums, raw = self._powers[:, :closed]
        return Tally(
            enrolled=enrolled[:closed],
            observed=count,
            sums=sums + count * self._centres[:closed],
            squares=np.maximum(raw - safe_divide(sums * sums, count), 0) * (count > 1),
            arrivals=self._arrivals[:closed],
            origin=self._population.origin,
            baseline=self._sums if self._sums.terms.size else None,
            read_people=partial(self._people, closed, last_stages) if self._gives_people else None,
        )


def _draw_levels(rng: Generator, shares: Floats, shape: tuple[int, ...]) -> Integers:
    ends, luck = np.cumsum(shares)[:-1] / np.cumsum(shares)[-1], rng.random(shape)
    if len(shares) > _FEW_LEVELS:
        return np.searchsorted(ends, luck, "right")
    levels = np.zeros(shape, np.int8)
    for end in ends:
        levels += luck >= end
    return levels.astype(np.intp)
