"""A scenario as arrays, in a design's order of arms and strata."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from app.stats.core.arrays import Floats, Integers, ratio
from app.stats.design.design import Design
from app.stats.design.scenario import ArmScenario, PastRecord, Scenario

SKEW_LOG_SD = 0.75


@dataclass(frozen=True)
class Pool:
    """An earlier trial's continuous outcomes, sorted by arm and then stratum."""

    sizes: Integers
    """(arm, stratum), flattened."""
    deviations: Floats
    """Each outcome less the mean of its arm and stratum."""
    delays: Integers
    """The design's horizon stands for an outcome that does not come in time."""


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
    """(low or high outcome, delay, arm, stratum, 1): the chance of each delay up to the horizon."""
    drift: float
    binary: bool
    skewed: bool
    pool: Pool | None

    @classmethod
    def of(cls, design: Design, scenario: Scenario) -> Self:
        """For a scenario in which `mistakes` finds nothing."""
        shares = np.zeros((len(design.strata), 1))
        means, sds = np.zeros((2, 2, *shares.shape))
        delays = np.zeros((2, design.horizon, *means.shape))
        for arm, stratum, share, stated in _stated_cells(design, scenario):
            cell = arm, stratum, 0
            shares[stratum], means[cell], sds[cell] = share, stated.mean, stated.sd or 0
            for level, chances in enumerate((stated.delay, stated.delay_if_high or stated.delay)):
                delays[level, : len(chances), *cell] = chances[: design.horizon]
        columns = {
            cell: _columns(records, design.horizon)
            for cell, records in sorted(scenario.records_by_cell(design).items())
        }
        for (arm, stratum), (values, lags) in columns.items():
            shares[stratum] += len(values)
            means[arm, stratum] = np.nanmean(values)
            sds[arm, stratum] = 0 if design.binary else np.nanstd(values)
            delays[:, :, arm, stratum, 0] = _delay_chances(design, values, lags)
        pool = _pool(columns, means) if columns and not design.binary else None
        skewed = scenario.shape == "skewed"
        return cls(
            shares / shares.sum(), means, sds, delays, scenario.drift, design.binary, skewed, pool
        )

    @property
    def effect(self) -> float:
        return float((self.shares * (self.means[1] - self.means[0])).sum())

    @property
    def delay_follows_outcome(self) -> bool:
        return bool((self.delays[0] != self.delays[1]).any())

    def with_effect(self, effect: float) -> Self:
        """The treatment's mean moved by the same amount in every stratum."""
        return replace(self, means=np.stack([self.means[0], self.means[1] + effect - self.effect]))

    def means_after(self, stages: float) -> Floats:
        means = self.means + self.drift * stages
        return np.clip(means, 0, 1) if self.binary else means

    def delay_chances(self, means: Floats) -> Floats:
        """(delay, arm, stratum, 1), over low and high outcomes together."""
        high = means if self.binary else ndtr(-SKEW_LOG_SD / 2 if self.skewed else 0.0)
        chances: Floats = self.delays[0] + high * (self.delays[1] - self.delays[0])
        return chances


def _stated_cells(
    design: Design, scenario: Scenario
) -> Iterator[tuple[int, int, float, ArmScenario]]:
    for stratum in scenario.strata or []:
        number = design.strata.number(stratum.covariates)
        for name, arm in stratum.arms.items():
            yield design.arm_number(name), number, stratum.share, arm


def _columns(records: list[PastRecord], horizon: int) -> tuple[Floats, Integers]:
    values = np.array([record.value for record in records], dtype=np.float64)
    lags = [horizon if record.delay is None else min(record.delay, horizon) for record in records]
    return values, np.array(lags, dtype=np.intp)


def _delay_chances(design: Design, values: Floats, lags: Integers) -> Floats:
    """(low or high outcome, delay). Outcomes that never came are taken to be like the others."""
    known = ~np.isnan(values)
    levels = (values == 0, values == 1) if design.binary else (known, known)
    counts = np.array([np.bincount(lags[level], None, design.horizon + 1) for level in levels])
    return ratio(counts[:, :-1] * known.mean(), counts.sum(axis=1, keepdims=True))


def _pool(columns: dict[tuple[int, int], tuple[Floats, Integers]], means: Floats) -> Pool:
    sizes = np.zeros(means.shape[:2], dtype=np.intp)
    for cell, (values, _) in columns.items():
        sizes[cell] = len(values)
    deviations = [np.nan_to_num(values - means[cell]) for cell, (values, _) in columns.items()]
    lags = [lags for _, lags in columns.values()]
    return Pool(sizes.ravel(), np.concatenate(deviations), np.concatenate(lags))
