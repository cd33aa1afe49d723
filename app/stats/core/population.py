"""A scenario as arrays, in a design's order of arms and strata."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.core.influences import (
    Influence,
    average_chances,
    fitted_influences,
    stated_influences,
)
from app.stats.core.tally import by_variable
from app.stats.core.timetable import Timetable, stage_ends
from app.stats.design.covariates import SiteNumbers
from app.stats.design.design import Design
from app.stats.design.scenario import ArmScenario, PastRecord, Scenario
from app.stats.design.scenario_baseline import stratum_assumptions
from app.stats.design.timing import DAYS_A_MONTH
from app.stats.outcomes.drawing import Pool
from app.stats.outcomes.interface import OutcomeType

_Columns = dict[tuple[int, int], tuple[Floats, Integers]]
"""The outcomes and delays of each arm and stratum."""


@dataclass(frozen=True)
class Population:
    """The arrays end in a batch of one."""

    shares: Floats
    """(stratum, 1)"""
    means: Floats
    """(arm, stratum, 1), in stage 1."""
    sds: Floats
    """(arm, stratum, 1); 0 for a binary outcome."""
    delays: Floats
    """(low or high outcome, delay, arm, stratum, 1): the chance of each delay up to the horizon.

    With a timetable each stage has its own: see `in_stage`. These then give each stage's chance of
    an outcome by the end, which is all that an oracle asks.
    """
    drift: Floats
    """(stratum, 1)"""
    outcome: OutcomeType
    skewed: bool
    pool: Pool | None
    influences: list[Influence]
    mean_stage: float
    """Counted from 0, over the people enrolled."""
    timetable: Timetable | None = None
    waits_for_the_slower: bool = False
    """The design waits some days, and a scenario in stages cannot say how many stages that is."""

    @classmethod
    def of(cls, design: Design, scenario: Scenario) -> Self:
        """For a scenario in which `mistakes` finds nothing."""
        outcome = design.outcome.kind
        shares = np.zeros((len(design.strata), 1))
        means, sds = np.zeros((2, len(design.arms), *shares.shape))
        delays = np.zeros((2, design.horizon, *means.shape))
        for arm, stratum, share, shift, stated in _stated_cells(design, scenario):
            cell, usual = (arm, stratum, 0), stated.delay or []
            shares[stratum], means[cell], sds[cell] = share, stated.mean + shift, stated.sd or 0
            for level, chances in enumerate((usual, stated.delay_if_high or usual)):
                delays[level, : len(chances), *cell] = chances[: design.horizon]
        if outcome.mean_is_risk and scenario.arms:
            means = np.clip(means, 0, 1)
        if timetable := _timetable(design, scenario):
            last_first = reversed(range(len(design.stages)))
            by_the_end = np.stack([timetable.counted_by(x)[:, -1] for x in last_first], axis=1)
            delays[:, design.follow_up_stages :] = np.diff(by_the_end, axis=1, prepend=0)
        by_cell = dict(sorted(scenario.records_by_cell(design).items()))
        columns = {cell: _columns(records, design.horizon) for cell, records in by_cell.items()}
        influences, net = stated_influences(design, scenario.beside_strata(design)), columns
        if columns and design.baseline:
            influences, net = _net_of_baseline(design, by_cell, columns)
        drift = np.full_like(shares, scenario.drift)
        for stated_stratum in (each for each in scenario.strata or [] if each.drift is not None):
            drift[design.strata.number(stated_stratum.covariates)] = stated_stratum.drift
        for (arm, stratum), (values, lags) in columns.items():
            shares[stratum] += len(values)
            means[arm, stratum] = np.nanmean(net[arm, stratum][0])
            sds[arm, stratum] = np.nanstd(net[arm, stratum][0]) if outcome.has_scale else 0
            delays[:, :, arm, stratum, 0] = _delay_chances(design, values, lags)
        pool = _pool(net, means) if columns and outcome.has_scale else None
        skewed = scenario.shape == "skewed"
        mean_stage = float(np.average(range(len(design.stages)), weights=design.stages))
        return cls(
            shares=shares / shares.sum(),
            means=means,
            sds=sds,
            delays=delays,
            drift=drift,
            outcome=outcome,
            skewed=skewed,
            pool=pool,
            influences=influences,
            mean_stage=mean_stage,
            timetable=timetable,
            waits_for_the_slower=timetable is None and bool(design.outcome.counts_after_days),
        )

    @cached_property
    def effects(self) -> Floats:
        """(comparison, 1)"""
        clipped = self.outcome.mean_is_risk and self.influences
        means = self.average_means(self.mean_stage) if clipped else self.means
        return np.array([[(self.shares * (own - means[0])).sum()] for own in means[1:]])

    @cached_property
    def origin(self) -> float:
        """Taken off every simulated outcome."""
        return float((self.shares * self.means[0]).sum()) if self.outcome.has_scale else 0.0

    @cached_property
    def delay_follows_outcome(self) -> bool:
        return bool((self.delays[0] != self.delays[1]).any())

    @property
    def is_drawn_person_by_person(self) -> bool:
        return self.outcome.draws_person_by_person(self)

    def with_effect(self, effect: float) -> Self:
        """Each treatment's mean moved by the same amount in every stratum."""
        moved = self.means[1:] + effect - self.effects[:, None]
        return replace(self, means=np.concatenate([self.means[:1], moved]))

    def with_no_benefit(self, effect: float) -> Self:
        """Every treatment has just this effect, in every stratum."""
        moved = np.broadcast_to(self.means[0] + effect, self.means[1:].shape)
        return replace(self, means=np.concatenate([self.means[:1], moved]))

    def in_stage(self, stage: int) -> Self:
        """With the delays of the people who enrol in this stage, counted from 0."""
        if self.timetable:
            counted_by = self.timetable.counted_by(stage)
        elif self.waits_for_the_slower:
            counted_by = np.cumsum(self.delays, axis=1)
            # The final analysis counts everything that has come.
            at_interims = slice(self.delays.shape[1] - stage - 1)
            counted_by[:, at_interims] = counted_by[:, at_interims].min(axis=0)
        else:
            return self
        return replace(self, delays=np.diff(counted_by, axis=1, prepend=0))

    def means_after(self, stages: float) -> Floats:
        """Of someone whose baseline values shift nothing."""
        means = self.means + self.drift * stages
        return np.clip(means, 0, 1) if self.outcome.mean_is_risk and not self.influences else means

    def average_means(self, stages: float) -> Floats:
        """Over the baseline values, if the outcome is binary; otherwise they move all alike."""
        means = self.means_after(stages)
        return (
            average_chances(means, self.influences)
            if self.outcome.mean_is_risk and self.influences
            else means
        )

    def variances(self, means: Floats) -> Floats:
        """(arm, stratum, 1): what is left of the outcome's once the design has adjusted."""
        explained = sum(x.variance for x in self.influences if x.variable is not None)
        unexplained = sum(x.variance for x in self.influences if x.variable is None)
        return self.outcome.variances(means, self.sds, explained, unexplained)

    def delay_chances(self, means: Floats) -> Floats:
        """(delay, arm, stratum, 1), over low and high outcomes together."""
        high = self.outcome.share_high(means, self)
        chances: Floats = self.delays[0] + high * (self.delays[1] - self.delays[0])
        return chances


def _stated_cells(
    design: Design, scenario: Scenario
) -> Iterator[tuple[int, int, float, float, ArmScenario]]:
    """Each arm and stratum, with the stratum's share and its shift."""
    assumed = stratum_assumptions(design, scenario.baseline) if scenario.arms else ()
    for number, (share, shift) in enumerate(assumed):
        for name, arm in (scenario.arms or {}).items():
            yield design.arm_number(name), number, share, shift, arm
    for stratum in scenario.strata or []:
        number = design.strata.number(stratum.covariates)
        for name, arm in stratum.arms.items():
            yield design.arm_number(name), number, stratum.share, 0, arm


def _timetable(design: Design, scenario: Scenario) -> Timetable | None:
    if scenario.recruitment_per_month is None:
        return None
    after = scenario.outcome_after_months
    if after is None:
        after = (design.outcome.due_after_days or 0) / DAYS_A_MONTH
    lags, dropouts = np.zeros((2, len(design.arms), len(design.strata), 1))
    ones_after = np.full_like(lags, after)
    for arm, stratum, _, _, stated in _stated_cells(design, scenario):
        lags[arm, stratum], dropouts[arm, stratum] = scenario.lag_and_dropout(stated)
        if stated.known_after_days is not None:
            ones_after[arm, stratum] = stated.known_after_days / DAYS_A_MONTH
    return Timetable(
        ends=stage_ends(design, scenario.recruitment_per_month),
        after=after,
        ones_after=ones_after,
        lags=lags,
        dropouts=dropouts,
        counts_after=(design.outcome.counts_after_days or 0) / DAYS_A_MONTH,
    )


def _columns(records: list[PastRecord], horizon: int) -> tuple[Floats, Integers]:
    values = np.array([record.value for record in records], dtype=np.float64)
    lags = [horizon if record.delay is None else min(record.delay, horizon) for record in records]
    return values, np.array(lags, dtype=np.intp)


def _delay_chances(design: Design, values: Floats, lags: Integers) -> Floats:
    """(low or high outcome, delay). Outcomes that never came are taken to be like the others."""
    known = ~np.isnan(values)
    levels = design.outcome.kind.low_and_high(values)
    counts = np.array([np.bincount(lags[level], None, design.horizon + 1) for level in levels])
    return safe_divide(counts[:, :-1] * known.mean(), counts.sum(axis=1, keepdims=True))


def _net_of_baseline(
    design: Design, by_cell: dict[tuple[int, int], list[PastRecord]], columns: _Columns
) -> tuple[list[Influence], _Columns]:
    sites, sizes = SiteNumbers(), [len(records) for records in by_cell.values()]
    baseline = by_variable([r.profile(design, sites).baseline for x in by_cell.values() for r in x])
    assert baseline is not None, "a scenario has records, and this design has variables"
    outcomes = np.concatenate([values for values, _ in columns.values()])
    cells = np.repeat(np.arange(len(sizes)), sizes)
    influences, net = fitted_influences(design, cells, outcomes, baseline)
    return influences, {
        cell: (net[cells == at], lags) for at, (cell, (_, lags)) in enumerate(columns.items())
    }


def _pool(columns: _Columns, means: Floats) -> Pool:
    sizes = np.zeros(means.shape[:2], dtype=np.intp)
    for cell, (values, _) in columns.items():
        sizes[cell] = len(values)
    deviations = [np.nan_to_num(values - means[cell]) for cell, (values, _) in columns.items()]
    lags = [lags for _, lags in columns.values()]
    return Pool(sizes.ravel(), np.concatenate(deviations), np.concatenate(lags))


def longest_wait(population: Population) -> int:
    """How many delays, from 0 on, can happen before the horizon. At least 1."""
    return int(np.flatnonzero(population.delays.any(axis=(0, 2, 3, 4))).max(initial=0)) + 1
