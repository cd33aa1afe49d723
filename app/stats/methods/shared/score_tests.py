"""Tests of two assumptions: that outcomes neither drift nor depend on their delay.

Late stages can show only short delays, so each failure would pass for the other. Drift is therefore
tested among people with the same delay, and delay among people of the same stage.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from app.stats.arrays import Flags, Floats, Integers, group_totals, safe_divide, total
from app.stats.core.delay_tally import DelayTally
from app.stats.design.design import Design

# A sound trial should be warned at most 1 time in 20, and the chi-square is only approximate.
CHECK_LEVEL = 0.04

_ROUNDING = 1e-13
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Check:
    """Arrays are (batch,)."""

    testable: Flags
    p_value: Floats

    @property
    def tripped(self) -> Flags:
        return self.testable & (self.p_value < CHECK_LEVEL)


def check_drift(design: Design, tally: DelayTally) -> Check:
    """For a trend or a bend over the stages, within each delay, arm and stratum."""
    stage, delay, _, _ = tally.places
    trend = np.linspace(-1, 1, tally.shape[0])[stage, None]
    return _score_test(design, tally, delay, (trend, trend**2))


def check_delay(design: Design, tally: DelayTally) -> Check:
    """For a trend in log(1 + delay) on any arm, within each stage and stratum.

    The arms are kept apart because opposite trends, which bias the effect most, would cancel.
    """
    stage, delay, arm, _ = tally.places
    trends = [(np.log1p(delay) * (arm == own))[:, None] for own in range(len(design.arms))]
    return _score_test(design, tally, stage, trends)


def _score_test(
    design: Design, tally: DelayTally, within: Integers, scores: Sequence[Floats]
) -> Check:
    """Do the outcomes follow these scores, in blocks of one arm, stratum and value of `within`?

    The variances are those under permutation within blocks, so blocks may be tiny and unalike.
    """
    groups = tally.shape[2] * tally.shape[3]
    blocks, block = np.unique(within * groups + tally.cells % groups, return_inverse=True)

    def by_block(values: Floats) -> Floats:
        return group_totals(values, block, len(blocks))

    count = by_block(tally.observed)
    mean = safe_divide(by_block(tally.sums), count)
    residuals = tally.sums - tally.observed * mean[block]
    squares = by_block(tally.squares + safe_divide(residuals**2, tally.observed))
    squares *= squares > count * (_ROUNDING * mean) ** 2
    freedom = np.maximum(count - 1, 0)
    weights = (squares > 0) * _weights(design, squares, freedom, blocks % groups, groups)
    noise = weights * (weights * safe_divide(squares, freedom))

    def centred(score: Floats) -> Floats:
        gaps = score - safe_divide(by_block(score * tally.observed), count)[block]
        return gaps * (np.abs(gaps) > _COLLINEAR)

    def covariance(one: Floats, other: Floats) -> Floats:
        return total(noise * by_block(tally.observed * one * other))

    statistic, tested = np.zeros((2, count.shape[-1]))
    earlier: list[tuple[Floats, Floats]] = []
    for score in map(centred, scores):
        least = _COLLINEAR * covariance(score, score)
        for other, its_variance in earlier:
            score = score - other * safe_divide(covariance(other, score), its_variance)
        variance = covariance(score, score)
        earlier.append((score, variance))
        found = total(weights * by_block(score * residuals))
        statistic += safe_divide((variance > least) * found**2, variance)
        tested += variance > least
    return Check(tested > 0, chdtrc(np.maximum(tested, 1), statistic))


def _weights(
    design: Design, squares: Floats, freedom: Floats, group: Integers, groups: int
) -> Floats:
    """1 over each arm and stratum's variance, steadied by one outcome at the pooled variance.

    They are scaled by the pooled SD, so that no unit of measurement can overflow.
    """
    if design.outcome.kind.mean_is_risk:
        return np.ones_like(squares)
    pooled = safe_divide(total(squares), total(freedom))
    own_squares, own_freedom = (group_totals(x, group, groups)[group] for x in (squares, freedom))
    relative = (safe_divide(own_squares, pooled) + 1) / (own_freedom + 1)
    return 1 / (relative * np.sqrt(np.where(pooled > 0, pooled, 1)))
