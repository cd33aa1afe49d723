"""The populations of designs that score each person.

Their true effect is what the measure itself would find in an endless trial. It is that of the whole
population, so baseline variables and drift draw an odds ratio or a hazard ratio toward 1.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, isnan, log1p, nan
from typing import Self

import numpy as np
from scipy.special import exprel

from app.stats.arrays import Floats
from app.stats.core.influences import merge_alike, shift_distribution
from app.stats.core.population import Population, stated_cells
from app.stats.core.roots import root_between
from app.stats.core.timetable import Timetable
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.measures.sample import Fit, Sample
from app.stats.outcomes.assumptions import DAYS_A_MONTH, DAYS_A_YEAR, Exposure, IdealArm, Mixture
from app.stats.outcomes.followed import FollowedOutcome
from app.stats.outcomes.interface import SingleOutcome

# Past this many laws in one arm, those that are nearly the same are merged.
_MOST_LAWS = 96
# An effect is sought among shifts up to this size, on the scale of the laws' means.
_WIDEST_SHIFT = 16.0
_FIRST_SHIFT = 1 / 16
_LEAST_VARIANCE = 1e-12
# A stage's people are taken to enrol on so many evenly spaced days.
_ENROLMENT_DAYS = 16
# The logarithm of a rate or a hazard is held within this, so that it stays a finite number.
_LARGEST_MEAN = 100.0


class ImpossibleEffect(Exception):
    """No treatment could have this effect in this population."""


def make_population(design: Design, scenario: Scenario) -> Population:
    """Make the population of a scenario in which `mistakes` finds nothing."""
    if design.outcome.kind.is_followed:
        return FollowedPopulation.of(design, scenario)
    if design.is_scored and not design.compares_means:
        return ScoredPopulation.of(design, scenario)
    return Population.of(design, scenario)


@dataclass(frozen=True)
class ScoredPopulation(Population):
    @cached_property
    def effects(self) -> Floats:
        """Each treatment's true effect as it is analysed, as (comparison, 1)."""
        return np.array([self._ideal_fit(arm)[1].estimate for arm in self.design.treatments])

    @property
    def is_drawn_person_by_person(self) -> bool:
        return True

    def with_effect(self, effect: float) -> Self:
        """Give each treatment this effect, as analysed, by moving its law alike in all strata."""
        shifts = [0.0] + [self._shift_for(arm, effect) for arm in self.design.treatments]
        return replace(self, means=self.means + np.array(shifts)[:, None, None])

    def with_no_benefit(self, effect: float) -> Self:
        """Give every treatment the control's law, moved just enough to have this effect."""
        like_the_control = replace(
            self,
            means=np.broadcast_to(self.means[:1], self.means.shape),
            shapes=np.broadcast_to(self.shapes[:, :1], self.shapes.shape),
        )
        return like_the_control.with_effect(effect) if effect else like_the_control

    def variances(self, means: Floats) -> Floats:
        """Give the variance of each arm's scores, as (arm, stratum, 1), with no adjustment."""
        by_arm = np.empty(len(self.means))
        for arm in reversed(self.design.treatments):
            sample, fit = self._ideal_fit(arm)
            by_arm[[0, arm]] = (sample.totals(fit.scores**2) / sample.sizes)[:, 0]
        return np.broadcast_to(np.maximum(by_arm, _LEAST_VARIANCE)[:, None, None], self.means.shape)

    def _ideal_arm(self, people: Mixture, arm: int) -> IdealArm:
        assert isinstance(self.outcome, SingleOutcome), "a followed outcome has its own class"
        return self.outcome.ideal_arm(people)

    def _ideal_fit(self, arm: int, shift: float = 0) -> tuple[Sample, Fit]:
        """Apply the measure to an endless trial of this treatment, with its law moved a little."""
        control = self._ideal_arm(self._mixture(0, shift=0), 0)
        treatment = self._ideal_arm(self._mixture(arm, shift), arm)
        parts = self.design.parts
        days = None
        if control.days is not None and treatment.days is not None:
            days = np.append(control.days, treatment.days)[None]
        sample = Sample(
            treated=np.repeat([False, True], [len(control.values), len(treatment.values)])[None],
            weights=np.append(parts[0] * control.weights, parts[arm] * treatment.weights)[None],
            values=self.outcome.as_scored(np.append(control.values, treatment.values))[None],
            days=days,
            horizon=self.design.outcome.horizon_days,
        )
        return sample, self.design.measure.fit(sample)

    def _mixture(self, arm: int, shift: float) -> Mixture:
        """Give the laws of an arm's people, over the strata, the stages and the baseline values."""
        shifts, shift_shares = shift_distribution(self.influences)
        stage_shares = np.array(self.design.stages) / self.design.size
        by_stage = self.means[arm] + shift + self.drift * np.arange(len(stage_shares))
        shapes, shape_of_stratum = np.unique(self.shapes[:, arm, :, 0], axis=1, return_inverse=True)

        shares = []
        means = []
        for shape in range(shape_of_stratum.max() + 1):
            strata = shape_of_stratum == shape
            centres, centre_shares = merge_alike(
                by_stage[strata].ravel(), (self.shares[strata] * stage_shares).ravel(), _MOST_LAWS
            )
            its_means, its_shares = merge_alike(
                np.add.outer(centres, shifts).ravel(),
                np.outer(centre_shares, shift_shares).ravel(),
                _MOST_LAWS,
            )
            means.append(np.clip(its_means, -_LARGEST_MEAN, _LARGEST_MEAN))
            shares.append(its_shares)
        return Mixture(
            shares=np.concatenate(shares),
            means=np.concatenate(means),
            shapes=np.repeat(shapes, [len(group) for group in means], axis=1),
        )

    def _shift_for(self, arm: int, effect: float) -> float:
        """Find how far to move this treatment's law for it to have this effect."""

        def excess(shift: float) -> float:
            fit = self._ideal_fit(arm, shift)[1]
            return float(fit.estimate[0]) - effect if fit.exists[0] else nan

        at_start = excess(0)
        for direction in (1, -1):
            near = 0.0
            step = _FIRST_SHIFT
            # The steps grow until they pass the effect, and shrink where they pass all effects.
            while abs(near) < _WIDEST_SHIFT and step > _LEAST_VARIANCE:
                far = near + direction * step
                at_far = excess(far)
                if at_far * at_start <= 0:
                    return root_between(excess, near, far)
                if abs(at_far) > abs(at_start):
                    break
                if isnan(at_far):
                    step /= 4
                else:
                    near = far
                    step *= 2
        raise ImpossibleEffect


@dataclass(frozen=True)
class FollowedPopulation(ScoredPopulation):
    """Its `delays` stand for the share of their information that people give, as time goes on."""

    longest_days: float = inf
    """Nobody is followed for longer."""
    leaving: Floats = field(default_factory=lambda: np.zeros((1, 1, 1)))
    """The hazard a day of leaving the trial, as (arm, stratum, 1)."""

    @classmethod
    def of(cls, design: Design, scenario: Scenario) -> Self:
        stated = super().of(design, scenario)
        leaving = np.zeros_like(stated.means)
        for cell in stated_cells(design, scenario):
            within_a_year = scenario.dropout_within(cell.assumed, months=12)
            leaving[cell.arm, cell.stratum] = -log1p(-within_a_year) / DAYS_A_YEAR
        whole_trial = stated.calendar.months * DAYS_A_MONTH
        longest_days = min(scenario.days_to_outcome(design) or inf, whole_trial)
        population = replace(stated, longest_days=longest_days, leaving=leaving)

        # The last enrolling stage has the shortest wait for the end, so it comes first.
        stages = reversed(range(len(design.stages)))
        by_the_end = np.array([population._share_known(stage)[-1] for stage in stages])
        delays = np.zeros_like(stated.delays)
        delays[:, design.follow_up_stages :] = np.diff(by_the_end, axis=0, prepend=0)
        return replace(population, delays=delays)

    @property
    def calendar(self) -> Timetable:
        assert self.timetable is not None, "the scenario is checked to be in months"
        return self.timetable

    @property
    def followed(self) -> FollowedOutcome:
        assert isinstance(self.outcome, FollowedOutcome), "only such a type gets this class"
        return self.outcome

    def in_stage(self, stage: int) -> Self:
        chances = np.diff(self._share_known(stage), axis=0, prepend=0)
        return replace(self, delays=np.stack([chances, chances]))

    def means_after(self, stages: float) -> Floats:
        return np.clip(super().means_after(stages), -_LARGEST_MEAN, _LARGEST_MEAN)

    def risks(self, stages: float) -> Floats:
        """Give the chances of the event by the horizon."""
        shifts, shares = shift_distribution(self.influences)
        horizon = float(self.design.outcome.horizon_days or 0)
        means = np.minimum(self.means_after(stages) + shifts, _LARGEST_MEAN)
        rates = self.followed.steady_process(means, self.shapes[0], horizon).rates
        risks: Floats = -np.expm1(-rates * horizon) @ shares[:, None]
        return risks

    def variances(self, means: Floats) -> Floats:
        """Give the variance of the score of someone who is followed for the longest time."""
        return 1 / self._information(np.array(self.longest_days))

    def _information(self, days: Floats) -> Floats:
        """Give what a person of each (arm, stratum, 1) tells, if followed for so many days."""
        information = self.design.measure.information
        assert information is not None, "every measure of a followed outcome has it"
        means = self.means_after(self.mean_stage)
        process = self.followed.steady_process(means, self.shapes[0], self.longest_days)
        return np.maximum(information(process, days), _LEAST_VARIANCE)

    def _share_known(self, stage: int) -> Floats:
        """Give the share of its information that a stage has given at its close and each later one.

        The stage is counted from 0, and the result is (delay, arm, stratum, 1).
        """
        start, end = self.calendar.ends[stage : stage + 2]
        enrolled = start + (end - start) * (np.arange(_ENROLMENT_DAYS) + 0.5) / _ENROLMENT_DAYS
        months = self.calendar.closes[stage:, None, None, None] - enrolled
        known: Floats = self.share_known_after(months).mean(axis=-1, keepdims=True)
        return known

    def share_known_after(self, months: Floats) -> Floats:
        days = np.clip((months - self.calendar.lags) * DAYS_A_MONTH, 0, self.longest_days)
        # People who leave shorten the mean follow-up.
        days = days * exprel(-self.leaving * days)
        return self._information(days) * self.variances(self.means)

    def _ideal_arm(self, people: Mixture, arm: int) -> IdealArm:
        calendar = self.calendar
        enrolling_days = calendar.ends[len(self.design.stages)] * DAYS_A_MONTH
        leaving = float((self.leaving[arm] * self.shares).sum())

        def share_followed(days: Floats) -> Floats:
            enrolled_in_time = (calendar.months * DAYS_A_MONTH - days) / enrolling_days
            share: Floats = np.clip(enrolled_in_time, 0, 1) * np.exp(-leaving * days)
            return share

        return self.followed.ideal_arm(people, Exposure(self.longest_days, share_followed))
