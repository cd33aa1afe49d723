"""Drawing each simulated person's readouts, when they come, and at which visit people leave."""

from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from app.stats.arrays import Flags, Floats, Integers, safe_divide
from app.stats.core.people import People
from app.stats.core.population import Population
from app.stats.design.design import Design
from app.stats.outcomes.interface import SingleOutcome
from app.stats.simulation.calendar import BatchCalendar


class NewPeople(NamedTuple):
    """One stage's people, with their outcomes drawn. The arrays are (person, batch)."""

    places: slice
    cells: Integers
    """Their places in (arm, stratum), flattened."""
    shifts: Floats
    """What their baseline values add to the mean."""
    months: Floats
    """When they enrolled."""
    outcomes: Floats


class SimulatedReadouts:
    """Its arrays are (readout, person, batch), and stages are counted from 0."""

    def __init__(self, rng: Generator, design: Design, population: Population, trials: int) -> None:
        self._rng = rng
        self._population = population
        self._strata = len(design.strata)
        shape = (len(design.readouts), design.size, trials)
        self._values = np.zeros(shape)
        self._entry_months = np.full(shape, np.inf)
        self._due = np.full(shape, design.horizon, np.int8)

    def draw(self, people: NewPeople, means: Floats) -> Flags:
        """Draw these people's readouts, and say who leaves before the outcome.

        `means` are those that their outcomes were drawn about.
        """
        population = self._population
        outcome = population.outcome
        assert isinstance(outcome, SingleOutcome), "no other outcome has readouts"
        assert population.timetable is not None, "a scenario with readouts is in months"
        cells = people.cells
        own_mean, sd = outcome.own_moments(population, means, cells=cells, shifts=people.shifts)
        mean_if_control, _ = outcome.own_moments(
            population, means, cells=cells % self._strata, shifts=people.shifts
        )
        noises = self._draw_noises(safe_divide((people.outcomes - own_mean) * (sd > 0), sd))

        share_leaving = population.timetable.dropouts / (len(population.readouts) + 1)
        has_left = self._rng.random(cells.shape) < share_leaving.take(cells)
        for visit, (position, law, timetable) in enumerate(population.readouts, 1):
            noise = noises[position]
            shift = law.effect_share * (own_mean - mean_if_control)
            in_sds = noise + law.own_effect * (cells >= self._strata)
            self._values[position, people.places] = mean_if_control + shift + sd * in_sds

            entered = timetable.draw_entries(self._rng, people.months + timetable.after, cells)
            entered[has_left] = np.inf
            if law.missed:
                entered[self._rng.random(cells.shape) < law.missed] = np.inf
            self._entry_months[position, people.places] = entered

            hazard = share_leaving / (1 - visit * share_leaving)
            has_left |= self._draw_leavers(hazard, cells, noise, law.dropout_correlation)
        return has_left

    def find_counting_stages(
        self, calendar: BatchCalendar, people: slice, enrolled: Floats
    ) -> None:
        """Find the stages in which the readouts count, of people who enrolled in these months."""
        for position, _, timetable in self._population.readouts:
            entered = self._entry_months[position, people]
            stages = calendar.counting_stages(enrolled, entered, timetable.counts_after)
            self._due[position, people] = stages

    def known_by(self, people: People, closed: int) -> People:
        """Give these people the readouts that had come once so many stages had closed."""
        count = len(people.stage)
        due = self._due[:, :count]
        values = self._values[:, :count].copy()
        values[due >= closed] = np.nan
        return replace(people, readouts=values, readout_delays=due - (people.stage[:, None] - 1))

    def _draw_noises(self, of_outcome: Floats) -> dict[int, Floats]:
        """Draw each readout's own deviation, in SDs, by its position.

        Each is a blurred copy of the next stronger one. Of all that the correlations allow, that is
        the least useful set of readouts, so a plan does not flatter them.
        """
        noises = {}
        stronger = of_outcome
        its_correlation = 1.0
        readouts = self._population.readouts
        for readout in sorted(readouts, key=lambda readout: -abs(readout.law.correlation)):
            correlation = readout.law.correlation
            kept = correlation / its_correlation if its_correlation else 0.0
            blur = sqrt(1 - kept**2) * self._rng.standard_normal(of_outcome.shape)
            stronger = kept * stronger + blur
            its_correlation = correlation
            noises[readout.position] = stronger
        return noises

    def _draw_leavers(
        self, hazard: Floats, cells: Integers, noise: Floats, correlation: float
    ) -> Flags:
        """Say who leaves before the next visit. `hazard` is (arm, stratum, 1)."""
        if not correlation:
            return self._rng.random(cells.shape) < hazard.take(cells)
        chance = sqrt(1 - correlation**2) * self._rng.standard_normal(cells.shape)
        leaves: Flags = correlation * noise + chance > -ndtri(hazard).take(cells)
        return leaves
