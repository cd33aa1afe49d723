"""Trials whose outcome is a count or a time to an event, followed by the calendar.

At each cut of the data, everyone's news is as old as their own reporting lag. A trial with
`planned_events` ends on the day on which that many are known, if that comes before its last stage
closes. One that a look stops ends at that look, since all follow-up until then has been counted.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.core.people import People
from app.stats.core.scored_population import FollowedPopulation
from app.stats.core.tally import Tally, tally_people
from app.stats.design.design import Design
from app.stats.measures.sample import count_people
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.outcomes.followed import FollowedPeople
from app.stats.simulation.assigned_people import AssignedPeople
from app.stats.simulation.enrolment import CancelCheck

# The event that ends a trial must count in it, whatever rounding does to its day.
_A_MOMENT = 1e-6


class _Cut(NamedTuple):
    """What had been reported when a stage closed."""

    day: Floats
    """It is (trial,)."""
    reports: FollowedPeople
    """They are (trial, person), for the stages that had opened."""


class FollowUpSimulation(AssignedPeople):
    """Its own arrays are (trial, person), as the analysis will want them. Times are in days."""

    def __init__(
        self, rng: Generator, design: Design, population: FollowedPopulation, trials: int
    ) -> None:
        super().__init__(rng, design, population, trials)
        self._followed = population
        assert self.calendar is not None, "the scenario is checked to be in months"
        self._calendar = self.calendar
        shape = (trials, design.size)
        self._arms = np.empty(shape, np.intp)
        self._enrolled_on = np.empty(shape)
        self._fates = np.empty(shape)
        self._lags = np.zeros(shape)
        # This is how long each person can be followed, before they leave or their time is up.
        self._limits = np.full(shape, population.longest_days)
        self._event_known_on = np.empty(shape)
        self._reports = FollowedPeople(events=np.zeros(shape), days=np.zeros(shape))
        self._cuts: dict[int, _Cut] = {}

    def enrol(self, targets: Floats, check_cancelled: CancelCheck) -> None:
        """Fill the open stage, with these (arm, stratum, batch) probabilities."""
        rng = self._rng
        population = self._followed
        calendar = population.calendar
        people, arm_and_stratum = self._assign_stage(targets, check_cancelled)
        cells = np.ascontiguousarray(arm_and_stratum.T)
        self._arms[:, people] = cells // len(self._design.strata)

        months = self._calendar.draw_enrolment(rng, self._closed, self._has_place[people])
        self._enrolled_on[:, people] = months.T * DAYS_A_MONTH
        means = population.means_after(self._closed).take(cells) + self._shifts[people].T
        shapes = population.shapes[0].take(cells)
        self._fates[:, people] = population.followed.draw_fates(rng, means, shapes)
        if calendar.lags.any():
            mean_lags = calendar.lags.take(cells) * DAYS_A_MONTH
            self._lags[:, people] = mean_lags * rng.standard_exponential(cells.shape)
        if population.leaving.any():
            leaves_on = safe_divide(
                rng.standard_exponential(cells.shape), population.leaving.take(cells)
            )
            self._limits[:, people] = np.minimum(leaves_on, population.longest_days)
        if self._design.outcome.planned_events:
            fates = self._fates[:, people]
            known_on = self._enrolled_on[:, people] + fates + self._lags[:, people]
            is_seen = fates <= self._limits[:, people]
            self._event_known_on[:, people] = np.where(is_seen, known_on, np.inf)

    def close_stage(self) -> Tally:
        design = self._design
        self._closed += 1
        opened = np.s_[:, : self._stage_starts[min(self._closed, len(design.stages))]]
        day = self._day_of_cut(opened)
        in_trial_for = day[:, None] - self._enrolled_on[opened]
        heard_until = in_trial_for - self._lags[opened]
        np.minimum(heard_until, self._limits[opened], out=heard_until)
        np.maximum(heard_until, 0, out=heard_until)

        before = FollowedPeople(self._reports.events[opened], self._reports.days[opened])
        reports = self._followed.followed.follow(
            self._rng, self._fates[opened], before, heard_until
        )
        self._reports.events[opened] = reports.events
        self._reports.days[opened] = reports.days
        if design.analysis.stopping:
            self._cuts[self._closed] = _Cut(day, reports)

        if self._closed < design.horizon:
            reports = self._as_an_interim_counts(reports, in_trial_for, self._limits[opened])
        return self._tally(_Cut(day, reports))

    def enrolled_by(self, stages: Integers) -> Tally:
        """Give the final tally of trials that each ended when so many stages had closed."""
        day = np.empty(self._trials)
        shape = self._fates.shape
        reports = FollowedPeople(events=np.zeros(shape), days=np.zeros(shape))
        for stage, cut in self._cuts.items():
            trials = np.flatnonzero(stages == stage)
            people = cut.reports.days.shape[-1]
            day[trials] = cut.day[trials]
            reports.events[trials, :people] = cut.reports.events[trials]
            reports.days[trials, :people] = cut.reports.days[trials]
        return self._tally(_Cut(day, reports))

    def _day_of_cut(self, opened: tuple[slice, slice]) -> Floats:
        """Give the day on which the stage closes, or else that on which each trial ended."""
        day: Floats = (
            np.zeros(self._trials) + self._calendar.closes[self._closed - 1] * DAYS_A_MONTH
        )
        if self._design.outcome.planned_events is None:
            return day

        planned = np.full(self._trials, self._design.outcome.planned_events)
        if self.openings:
            planned = self.openings.planned_events.astype(np.intp)
        known_on = self._event_known_on[opened]
        has_reached = count_people(known_on <= day[:, None]) >= planned
        for events in np.unique(planned[has_reached]).tolist():
            trials = np.flatnonzero(has_reached & (planned == events))
            in_order = np.partition(known_on[trials], events - 1, axis=-1)
            day[trials] = np.minimum(in_order[:, events - 1] + _A_MOMENT, day[trials])
        return day

    def _as_an_interim_counts(
        self, reports: FollowedPeople, in_trial_for: Floats, limits: Floats
    ) -> FollowedPeople:
        outcome = self._design.outcome
        events, days = reports
        if outcome.follow_up == "until_told":
            days = np.where(events > 0, days, np.clip(in_trial_for, 0, limits))
        if outcome.counts_after_days:
            days = days * (in_trial_for >= outcome.counts_after_days)
        return FollowedPeople(events, days)

    def _tally(self, cut: _Cut) -> Tally:
        count = cut.reports.days.shape[-1]
        enrolled_on = self._enrolled_on[:, :count]
        people = People(
            stage=self._stages[:count] + 1,
            in_trial=(enrolled_on <= cut.day[:, None]).T,
            arm=self._arms[:, :count].T,
            stratum=self._strata[:count],
            value=np.where(cut.reports.days > 0, cut.reports.events, np.nan).T,
            baseline=self._baseline[:, :count] if self._design.baseline else None,
            enrolment_day=enrolled_on.T,
            cut_day=cut.day,
            days=cut.reports.days.T,
        )
        tally = tally_people(self._design, self._with_chances(people), self._closed)
        return replace(tally, own_openings=self.openings)
