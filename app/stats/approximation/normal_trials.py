"""A batch of trials in which each arm's mean is a Brownian motion in its information.

Information is counted in rounds: a round is one outcome for each part of the design's ratio. All
the open arms of a trial have the same number of them. An arm that is dropped is tested no more.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from app.stats.approximation.brownian import BrownianMotions, Position
from app.stats.approximation.pace import Pace
from app.stats.arrays import Flags, Floats, Integers, any_of, running_total, safe_divide, total
from app.stats.core.arm_openings import ArmOpenings
from app.stats.core.dunnett import Dunnett
from app.stats.design.design import Design
from app.stats.stopping.boundaries import Schedule, efficacy_boundaries
from app.stats.stopping.monitor import first_stage_where
from app.stats.stopping.rule import (
    LEAST_GAIN,
    OUTCOMES_FOR_A_LOOK,
    RECOMMENDATIONS,
    Evidence,
    Looks,
    comparison_alpha,
    needs_repeated_inference,
    recommendations,
    stopping_rule,
)

_CONTINUE = RECOMMENDATIONS.index("continue")


class Approximation(NamedTuple):
    power: float
    """The chance of showing that a treatment is better or, with a margin, non-inferior."""
    findings: float
    """The chance of any finding, which is a false one if no arm has an effect."""
    people: float
    """The mean number enrolled."""


def approximate(design: Design, pace: Pace, effects: Floats, trials: int) -> Approximation:
    """Try a design with these (comparison,) true effects, as they are analysed.

    Every call draws the same random numbers, so that designs and sizes can be told apart closely.
    """
    return _NormalTrials(design, pace, effects, trials).run()


def events_by_the_end(design: Design, pace: Pace) -> float:
    """Give the events that a trial can expect, if its measure goes by them and no look stops it."""
    trials = _NormalTrials(design, pace, np.zeros(len(design.treatments)), trials=1)
    return float(trials.rounds_by(design.horizon)[0] * _events_a_round(design, pace))


def final_se(design: Design, pace: Pace) -> float:
    """Give the comparisons' mean standard error at the end, if no look stops the trial."""
    return _NormalTrials(design, pace, np.zeros(len(design.treatments)), trials=1).final_se()


def _events_a_round(design: Design, pace: Pace) -> float:
    """Where information goes by events, an arm's variance is 1 over the chance of one."""
    return float((design.parts / pace.variances).sum())


class _NormalTrials:
    def __init__(self, design: Design, pace: Pace, effects: Floats, trials: int) -> None:
        self._design = design
        self._pace = pace
        self._effects = effects[:, None]
        self._trials = trials
        # Until an arm is dropped, one column serves every trial.
        columns = trials if design.drops_futile_arms else 1
        self._openings = ArmOpenings.of(design, columns)
        self._stage_sizes = np.tile(np.array(design.stages, np.float64)[:, None], columns)

        self._variances = (pace.correction * pace.variances / design.parts)[:, None]
        """Those of each arm's mean after one round."""
        self._planned_rounds = design.size / sum(design.parts)
        self._most_rounds = np.inf
        if design.measure.goes_by_events and design.outcome.planned_events:
            self._most_rounds = design.outcome.planned_events / _events_a_round(design, pace)
            self._planned_rounds = self._most_rounds

    def run(self) -> Approximation:
        design = self._design
        last_rounds = float(self._capped_rounds_by(design.horizon)[0])
        motions = BrownianMotions(len(design.arms), self._trials, end=last_rounds)
        if design.analysis.stopping is None:
            return self._judge_without_looks(motions.end)

        positions = [motions.start]
        evidence = []
        for stage in range(1, design.horizon):
            positions.append(motions.advance(positions[-1], self._capped_rounds_by(stage)))
            evidence.append(self._evidence(positions[-1], self._openings.is_open[stage - 1]))
            if design.drops_futile_arms and stage < len(design.stages):
                self._drop_by_plan(stage, self._looks(evidence))

        looks = self._looks(evidence)
        advice = recommendations(design, looks, self._openings).by_trial
        stop_stage = first_stage_where(advice != _CONTINUE)
        at_stop = motions.start
        for stage, position in enumerate(positions):
            was_reached = stage <= stop_stage
            at_stop = Position(
                time=np.where(was_reached, position.time, at_stop.time),
                values=np.where(was_reached, position.values, at_stop.values),
            )

        at_end = motions.advance(at_stop, self._final_rounds(stop_stage))
        final = self._evidence(at_end, self._openings.is_open[-1])
        boundaries = self._final_boundaries(looks, final, stop_stage)
        was_opened = np.arange(len(design.stages))[:, None] < stop_stage
        people = total(self._stage_sizes * was_opened)
        return self._judge(final, boundaries, float(people.mean()))

    def final_se(self) -> float:
        rounds = self._capped_rounds_by(self._design.horizon)
        return float(np.sqrt((self._variances[0] + self._variances[1:]) / rounds).mean())

    def rounds_by(self, stage: int, enrolling_stages: Integers | None = None) -> Floats:
        """Count the rounds known at a stage's close, of the people in so many stages."""
        design = self._design
        pace = self._pace
        sizes = self._stage_sizes
        ends = np.vstack([np.zeros(sizes.shape[-1]), running_total(sizes) / pace.per_month])
        if stage == design.horizon:
            month = ends[-1] + pace.follow_up_months
        elif stage <= len(sizes):
            month = ends[stage]
        else:
            share_over = (stage - len(sizes)) / design.follow_up_stages
            month = ends[-1] + share_over * pace.follow_up_months

        openings = self._openings
        shares = 1 / total(openings.is_open[: len(sizes)] * openings.parts, 1)
        if enrolling_stages is not None:
            shares = shares * (np.arange(len(sizes))[:, None] < enrolling_stages)
        return pace.outcomes_in_effect(month, ends, shares)

    def _capped_rounds_by(self, stage: int) -> Floats:
        """A trial ends when it has its planned events."""
        return np.minimum(self.rounds_by(stage), self._most_rounds)

    def _final_rounds(self, stop_stage: Integers) -> Floats:
        """A trial that stops waits for its pending outcomes. Follow-up has nothing pending."""
        horizon = self._design.horizon
        if self._design.outcome.kind.is_followed:
            return np.where(stop_stage == horizon, self._capped_rounds_by(horizon), 0)
        return self.rounds_by(horizon, enrolling_stages=stop_stage)

    def _judge_without_looks(self, at_end: Position) -> Approximation:
        design = self._design
        final = self._evidence(at_end, self._openings.is_open[-1])
        boundary: Floats = -ndtri(np.array([design.analysis.alpha / 2]))
        if len(design.arms) > 2:
            boundary = Dunnett.of_independent_arms(self._variances).critical(design.analysis.alpha)
        return self._judge(final, boundary, design.size)

    def _evidence(self, position: Position, is_open: Flags) -> Evidence:
        """Compare the arms, whose motions are the sums of their standardised errors."""
        rounds, errors = position
        parts = self._openings.parts
        mean_errors = safe_divide(errors, rounds) * np.sqrt(self._variances)
        information = rounds / (self._variances[0] + self._variances[1:])
        z = (self._effects + mean_errors[1:] - mean_errors[0]) * np.sqrt(information)
        has_enough = rounds * np.minimum(parts[0], parts[1:]) >= OUTCOMES_FOR_A_LOOK
        return Evidence(
            z=z.ravel(),
            information=information.ravel(),
            fraction=np.tile(rounds / self._planned_rounds, len(z)),
            outcomes=(rounds * (parts[0] + parts[1:])).ravel(),
            usable=(has_enough & is_open[1:]).ravel(),
        )

    def _looks(self, by_look: list[Evidence]) -> Looks:
        evidence = Evidence.stacked(by_look, self._trials * len(self._design.treatments))
        schedule = Schedule.of(
            evidence.information, evidence.fraction, evidence.usable, least_gain=LEAST_GAIN
        )
        return Looks(evidence, schedule, self._boundaries(schedule))

    def _drop_by_plan(self, stage: int, looks: Looks) -> None:
        recommended = recommendations(self._design, looks, self._openings)
        to_drop = recommended.to_drop[:, -1] & ~any_of(recommended.by_trial != _CONTINUE)
        self._stage_sizes[stage:] = self._openings.drop(stage, to_drop, self._stage_sizes[stage:])

    def _final_boundaries(self, looks: Looks, final: Evidence, stop_stage: Integers) -> Floats:
        design = self._design
        stop_stage = np.tile(stop_stage, len(design.treatments))
        is_earlier = np.arange(1, design.horizon)[:, None] < stop_stage
        spends_all = (stop_stage == design.horizon) | (not needs_repeated_inference(design))
        schedule = looks.ending_with(final, kept=is_earlier, spends_all=spends_all)
        schedule = replace(schedule, taken=schedule.taken & final.usable)
        boundaries: Floats = self._boundaries(schedule)[-1]
        return boundaries

    def _boundaries(self, schedule: Schedule) -> Floats:
        """Find the boundaries once for each distinct run of looks, of which there are few."""
        # Each run of looks is summed up in one number, which differs if its looks or fractions do.
        weights = np.sqrt(np.arange(2, len(schedule.taken) + 2))[:, None]
        fingerprints = total(schedule.taken * (weights * schedule.fraction + np.log(weights)))
        _, first, run_of_trial = np.unique(fingerprints, return_index=True, return_inverse=True)
        distinct = Schedule(
            schedule.information[:, first], schedule.fraction[:, first], schedule.taken[:, first]
        )
        spending = stopping_rule(self._design).spending
        by_run = efficacy_boundaries(spending, comparison_alpha(self._design), distinct)
        return by_run[:, run_of_trial]

    def _judge(self, final: Evidence, boundaries: Floats, people: float) -> Approximation:
        design = self._design

        def share_with_any(by_comparison: Flags) -> float:
            return float(any_of(by_comparison.reshape(-1, self._trials)).mean())

        benefit = design.benefit_sign * final.z + design.margin * np.sqrt(final.information)
        power = share_with_any(benefit >= boundaries)
        findings = (
            power if design.analysis.margin else share_with_any(np.abs(final.z) >= boundaries)
        )
        return Approximation(power=power, findings=findings, people=people)
