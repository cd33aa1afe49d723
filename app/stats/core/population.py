"""A scenario as arrays, in a design's order of arms and strata."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from app.stats.arrays import Floats, running_total
from app.stats.core.assumed_readouts import AssumedReadout, assumed_readouts, shares_newly_explained
from app.stats.core.delays import information_in_time
from app.stats.core.influences import Influence, average_chances, stated_influences
from app.stats.core.past_trial import PastTrial
from app.stats.core.timetable import Timetable, stage_ends
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.design.scenario_arms import ArmScenario
from app.stats.design.scenario_baseline import stratum_assumptions
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.outcomes.drawing import Pool
from app.stats.outcomes.interface import AveragedOutcome, OutcomeType


@dataclass(frozen=True)
class Population:
    """What is true of the people whom a simulated trial enrols. Arrays end in a batch of one."""

    design: Design
    """The design whose arms, strata and stages it has. Any allocation can be tried on it."""
    shares: Floats
    """Each stratum's share of the people, as (stratum, 1)."""
    means: Floats
    """The mean outcomes in stage 1, as (arm, stratum, 1). `ArmLaw` says what other types keep."""
    sds: Floats
    """They are (arm, stratum, 1), and 0 for all but a continuous outcome."""
    shapes: Floats
    """The rest of each `ArmLaw`, as (figure, arm, stratum, 1)."""
    delays: Floats
    """The chance of each delay up to the horizon, as (low or high outcome, delay, arm, stratum, 1).

    With a timetable each stage has its own: see `in_stage`. These then give each stage's chance of
    an outcome by the end, which is all that an oracle asks.
    """
    drift: Floats
    """What each stage after the first adds to the means, as (stratum, 1)."""
    outcome: OutcomeType
    skewed: bool
    pool: Pool | None
    """An earlier trial's outcomes, if continuous ones are drawn from those."""
    influences: list[Influence]
    mean_stage: float
    """The mean stage of enrolment over the people, counted from 0."""
    timetable: Timetable | None = None
    """A scenario in months has one."""
    waits_for_the_slower: bool = False
    """The design waits some days, and a scenario in stages cannot say how many stages that is.

    An interim is then taken to count low and high outcomes alike at the pace of the slower.
    """
    readouts: Sequence[AssumedReadout] = ()

    @classmethod
    def of(cls, design: Design, scenario: Scenario) -> Self:
        """Read a scenario's arrays. Call `make_population`, which chooses the class first."""
        outcome = design.outcome.kind
        shares, means, sds, shapes, delays = _stated_arrays(design, scenario)
        influences = stated_influences(design, scenario.beside_strata(design))
        timetable = _timetable(design, scenario)
        if timetable:
            delays[:, design.follow_up_stages :] = _delays_by_the_end(design, timetable)
        pool = None
        if scenario.records:
            past = PastTrial(design, scenario)
            for (arm, stratum), cell in past.cells.items():
                shares[stratum] += len(cell.values)
                means[arm, stratum] = np.nanmean(cell.net_values)
                sds[arm, stratum] = np.nanstd(cell.net_values) if outcome.has_scale else 0
                delays[:, :, arm, stratum, 0] = past.delay_chances(cell)
            if design.baseline:
                influences = past.influences
            if outcome.has_scale:
                pool = past.pool(means)
        return cls(
            design=design,
            shapes=shapes,
            shares=shares / shares.sum(),
            means=means,
            sds=sds,
            delays=delays,
            drift=_drift_by_stratum(design, scenario),
            outcome=outcome,
            skewed=scenario.shape == "skewed",
            pool=pool,
            influences=influences,
            mean_stage=float(np.average(range(len(design.stages)), weights=design.stages)),
            timetable=timetable,
            waits_for_the_slower=timetable is None and bool(design.outcome.counts_after_days),
            readouts=assumed_readouts(design, scenario, timetable),
        )

    @cached_property
    def effects(self) -> Floats:
        """Each treatment's true effect over all the strata, as (comparison, 1)."""
        means = self.means
        if self._baseline_moves_risks:
            means = self.average_means(self.mean_stage)
        control = means[0]
        effects = [(self.shares * (treatment - control)).sum() for treatment in means[1:]]
        return np.array(effects).reshape(-1, 1)

    @cached_property
    def origin(self) -> float:
        """What is taken off every simulated outcome, so that large ones lose no digits."""
        if not self.outcome.has_scale:
            return 0.0
        return float((self.shares * self.means[0]).sum())

    @cached_property
    def delay_follows_outcome(self) -> bool:
        if_low, if_high = self.delays
        return bool((if_low != if_high).any())

    @property
    def is_drawn_person_by_person(self) -> bool:
        return self._averaged.draws_person_by_person(self)

    @property
    def _averaged(self) -> AveragedOutcome:
        assert isinstance(self.outcome, AveragedOutcome), "other types have classes of their own"
        return self.outcome

    @property
    def _baseline_moves_risks(self) -> bool:
        """Say whether baseline values shift each person's risk, which is then kept from 0 to 1."""
        return self.outcome.mean_is_risk and bool(self.influences)

    def with_effect(self, effect: float) -> Self:
        """Give each treatment this overall effect, by moving its mean alike in every stratum."""
        moved = self.means[1:] + effect - self.effects[:, None]
        return replace(self, means=np.concatenate([self.means[:1], moved]))

    def with_no_benefit(self, effect: float) -> Self:
        """Give every treatment just this effect, in every stratum."""
        moved = np.broadcast_to(self.means[0] + effect, self.means[1:].shape)
        return replace(self, means=np.concatenate([self.means[:1], moved]))

    def in_stage(self, stage: int) -> Self:
        """Give the population with the delays of those who enrol in this stage, counted from 0."""
        if self.timetable:
            counted_by = self.timetable.counted_by(stage)
        elif self.waits_for_the_slower:
            counted_by = np.cumsum(self.delays, axis=1)
            # The final analysis counts everything that has come.
            horizon = self.delays.shape[1]
            at_interims = slice(horizon - stage - 1)
            counted_by[:, at_interims] = counted_by[:, at_interims].min(axis=0)
        else:
            return self
        return replace(self, delays=np.diff(counted_by, axis=1, prepend=0))

    def means_after(self, stages: float) -> Floats:
        """Give the means after so many stages of drift, before baseline values shift them."""
        means = self.means + self.drift * stages
        if self.outcome.mean_is_risk and not self.influences:
            return np.clip(means, 0, 1)
        return means

    def average_means(self, stages: float) -> Floats:
        """Give the means after so many stages of drift, averaged over the baseline values.

        Only risks need the averaging. Baseline values move any other means all alike.
        """
        means = self.means_after(stages)
        if self._baseline_moves_risks:
            return average_chances(means, self.influences)
        return means

    def risks(self, stages: float) -> Floats:
        """Give the chances of a 1 after so many stages of drift, if the design `has_risks`."""
        return self.average_means(stages)

    def variances(self, means: Floats) -> Floats:
        """Give the outcome's variance once the design has adjusted, as (arm, stratum, 1)."""
        explained = []
        unexplained = []
        for influence in self.influences:
            if influence.variable is None:
                unexplained.append(influence.variance)
            else:
                explained.append(influence.variance)
        return self._averaged.variances(
            means, self.sds, explained=sum(explained), unexplained=sum(unexplained)
        )

    def delay_chances(self, means: Floats) -> Floats:
        """Give each delay's chance over low and high outcomes, as (delay, arm, stratum, 1)."""
        if_low, if_high = self.delays
        if not self.outcome.has_mean:
            alike: Floats = self.delays[0]
            return alike
        share_high = self._averaged.share_high(means, self)
        chances: Floats = if_low + share_high * (if_high - if_low)
        return chances

    def share_known_after(self, months: Floats) -> Floats:
        """Give the share of an outcome that a person has given so many months after enrolment.

        The result is (arm, stratum, month). The scenario must be in months.
        """
        assert self.timetable is not None, "the caller has checked it"
        return self.timetable.counted_after(months)

    def information_by_delay(self, means: Floats) -> Floats:
        """Give the share of an outcome's information that comes within each delay.

        It is (delay, arm, stratum, 1). With no readouts it is the chance that the outcome has come.
        """
        of_outcome = np.minimum(running_total(self.delay_chances(means)), 1)
        if not self.readouts:
            return of_outcome
        of_readouts = []
        for readout in self.readouts:
            chances = np.zeros_like(of_outcome)
            by_the_end = _delays_by_the_end(self.design, readout.timetable)[0]
            chances[self.design.follow_up_stages :] = by_the_end
            of_readouts.append(running_total(chances))
        return information_in_time(of_outcome, of_readouts, shares_newly_explained(self.readouts))


def longest_wait(population: Population) -> int:
    """Count the delays from 0 to the longest that can happen before the horizon: at least 1."""
    can_happen = population.delays.any(axis=(0, 2, 3, 4))
    return int(np.flatnonzero(can_happen).max(initial=0)) + 1


class _StatedCell(NamedTuple):
    """What a scenario states of one arm in one stratum."""

    arm: int
    stratum: int
    share: float
    """The stratum's share of the people, give or take a common factor."""
    shift: float
    """What the stratum adds to the arm's mean."""
    assumed: ArmScenario
    control: ArmScenario
    """What it states of the control in the same stratum."""


def stated_cells(design: Design, scenario: Scenario) -> Iterator[_StatedCell]:
    """Go through every arm in every stratum. A scenario of records states none."""

    def in_stratum(
        arms: dict[str, ArmScenario], stratum: int, share: float, shift: float
    ) -> Iterator[_StatedCell]:
        by_number = {design.arm_number(name): assumed for name, assumed in arms.items()}
        for arm, assumed in by_number.items():
            yield _StatedCell(
                arm, stratum, share=share, shift=shift, assumed=assumed, control=by_number[0]
            )

    if scenario.arms:
        for stratum, (share, shift) in enumerate(stratum_assumptions(design, scenario.baseline)):
            yield from in_stratum(scenario.arms, stratum, share=share, shift=shift)
    for stated in scenario.strata or []:
        stratum = design.strata.number(stated.covariates)
        yield from in_stratum(stated.arms, stratum, share=stated.share, shift=0)


class _StatedArrays(NamedTuple):
    """They have the shapes that `Population` gives them, and are 0 where nothing is stated."""

    shares: Floats
    means: Floats
    sds: Floats
    shapes: Floats
    delays: Floats


def _stated_arrays(design: Design, scenario: Scenario) -> _StatedArrays:
    shape = (len(design.arms), len(design.strata), 1)
    shares = np.zeros(shape[1:])
    means = np.zeros(shape)
    sds = np.zeros(shape)
    delays = np.zeros((2, design.horizon, *shape))
    shapes = np.zeros((0, *shape))
    for arm, stratum, share, shift, assumed, control in stated_cells(design, scenario):
        law = design.outcome.kind.assumed_law(assumed, control)
        if len(shapes) != len(law.shape):
            shapes = np.zeros((len(law.shape), *shape))
        shapes[:, arm, stratum, 0] = law.shape
        shares[stratum] = share
        means[arm, stratum] = law.mean + shift
        sds[arm, stratum] = law.sd
        if_low = assumed.delay or []
        if_high = assumed.delay_if_high or if_low
        delays[0, : len(if_low), arm, stratum, 0] = if_low[: design.horizon]
        delays[1, : len(if_high), arm, stratum, 0] = if_high[: design.horizon]
    if design.outcome.kind.mean_is_risk and scenario.arms:
        # A stratum's shift may have taken a risk out of range.
        means = np.clip(means, 0, 1)
    return _StatedArrays(shares=shares, means=means, sds=sds, shapes=shapes, delays=delays)


def _drift_by_stratum(design: Design, scenario: Scenario) -> Floats:
    drift = np.full((len(design.strata), 1), scenario.drift, dtype=np.float64)
    for stated in scenario.strata or []:
        if stated.drift is not None:
            drift[design.strata.number(stated.covariates)] = stated.drift
    return drift


def _timetable(design: Design, scenario: Scenario) -> Timetable | None:
    """Make the timetable of a scenario in months. One in stages has none."""
    if scenario.recruitment_per_month is None:
        return None
    ends = stage_ends(design, scenario.recruitment_per_month, scenario.follow_up_months)
    months = float(ends[-1])
    if not design.follow_up_stages:
        months += scenario.follow_up_months or 0

    months_to_outcome = scenario.outcome_after_months
    if months_to_outcome is None:
        months_to_outcome = (design.outcome.due_after_days or 0) / DAYS_A_MONTH

    shape = (len(design.arms), len(design.strata), 1)
    lags = np.zeros(shape)
    dropouts = np.zeros(shape)
    ones_after = np.full_like(lags, months_to_outcome)
    for cell in stated_cells(design, scenario):
        place = (cell.arm, cell.stratum)
        lags[place] = scenario.lag(cell.assumed)
        dropouts[place] = scenario.dropout_within(cell.assumed, months_to_outcome)
        if cell.assumed.known_after_days is not None:
            ones_after[place] = cell.assumed.known_after_days / DAYS_A_MONTH
    return Timetable(
        ends=ends,
        months=months,
        after=months_to_outcome,
        ones_after=ones_after,
        lags=lags,
        dropouts=dropouts,
        counts_after=(design.outcome.counts_after_days or 0) / DAYS_A_MONTH,
    )


def _delays_by_the_end(design: Design, timetable: Timetable) -> Floats:
    """Give chances of delays whose running total is each stage's chance of an outcome by the end.

    The last enrolling stage has the shortest wait, so it comes first.
    """
    last_first = reversed(range(len(design.stages)))
    by_the_end = [timetable.counted_by(stage)[:, -1] for stage in last_first]
    return np.diff(np.stack(by_the_end, axis=1), axis=1, prepend=0)
