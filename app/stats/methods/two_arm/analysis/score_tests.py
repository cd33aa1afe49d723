"""Tests of two assumptions: that outcomes neither drift nor depend on their delay.

Late stages can show only short delays, so each failure would pass for the other. Drift is therefore
tested among people with the same delay, and delay among people of the same stage.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from app.stats.core.arrays import Flags, Floats, ratio, total
from app.stats.core.delay_tally import DelayTally
from app.stats.design.design import Design

# A sound trial should be warned at most 1 time in 20, and the chi-square is only approximate.
CHECK_LEVEL = 0.04

_BLOCKS = (0, 1, 2)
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
    stages = np.linspace(-1, 1, len(tally.observed)).reshape(-1, 1, 1, 1, 1)
    return _score_test(design, tally, (stages, stages**2))


def check_delay(design: Design, tally: DelayTally) -> Check:
    """For a trend in log(1 + delay) on either arm, within each stage and stratum.

    The arms are kept apart because opposite trends, which bias the effect most, would cancel.
    """
    observed, sums, squares = (
        x.swapaxes(0, 1) for x in (tally.observed, tally.sums, tally.squares)
    )
    by_delay = DelayTally(observed, sums, squares)
    delays = np.log1p(np.arange(len(by_delay.observed))).reshape(-1, 1, 1, 1, 1)
    treated = np.array([0.0, 1.0])[:, None, None]
    return _score_test(design, by_delay, (delays * (1 - treated), delays * treated))


def _score_test(design: Design, tally: DelayTally, scores: tuple[Floats, Floats]) -> Check:
    """Do the outcomes follow two scores along the first axis, within blocks of the other axes?

    The variances are those under permutation within blocks, so blocks may be tiny and unalike.
    """
    count = total(tally.observed)
    mean = ratio(total(tally.sums), count)
    residuals = tally.sums - tally.observed * mean
    squares = total(tally.squares + ratio(residuals**2, tally.observed))
    squares *= squares > count * (_ROUNDING * mean) ** 2
    freedom = np.maximum(count - 1, 0)
    weights = (squares > 0) * _weights(design, squares, freedom)
    noise = weights * (weights * ratio(squares, freedom))

    def centred(score: Floats) -> Floats:
        gaps = score - ratio(total(score * tally.observed), count)
        return gaps * (np.abs(gaps) > _COLLINEAR)

    def covariance(one: Floats, other: Floats) -> Floats:
        return total(noise * total(tally.observed * one * other), _BLOCKS)

    first, second = map(centred, scores)
    whole = covariance(second, second)
    second = second - first * ratio(covariance(first, second), covariance(first, first))
    statistic, tested = np.zeros((2, count.shape[-1]))
    for score, least in ((first, 0), (second, _COLLINEAR * whole)):
        variance = covariance(score, score)
        found = total(weights * total(score * residuals), _BLOCKS)
        statistic += ratio((variance > least) * found**2, variance)
        tested += variance > least
    return Check(tested > 0, chdtrc(np.maximum(tested, 1), statistic))


def _weights(design: Design, squares: Floats, freedom: Floats) -> Floats:
    """1 over each arm and stratum's variance, steadied by one outcome at the pooled variance.

    They are scaled by the pooled SD, so that no unit of measurement can overflow.
    """
    if design.binary:
        return np.ones_like(squares)
    pooled = ratio(total(squares, _BLOCKS), total(freedom, _BLOCKS))
    relative = (ratio(total(squares), pooled) + 1) / (total(freedom) + 1)
    return 1 / (relative * np.sqrt(np.where(pooled > 0, pooled, 1)))
