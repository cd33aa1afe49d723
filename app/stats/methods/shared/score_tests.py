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

# Equal outcomes can leave a spread this small, relative to their mean, through rounding alone.
_ROUNDING = 1e-13
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Check:
    """The result of one test. Its arrays are (batch,)."""

    testable: Flags
    p_value: Floats

    @property
    def tripped(self) -> Flags:
        return self.testable & (self.p_value < CHECK_LEVEL)


def check_drift(design: Design, tally: DelayTally) -> Check:
    """Test for a trend or a bend over the stages, within each delay, arm and stratum."""
    stage, delay, _, _ = tally.places
    trend = np.linspace(-1, 1, tally.shape[0])[stage, None]
    return _score_test(_Blocks(design, tally, within=delay), [trend, trend**2])


def check_delay(design: Design, tally: DelayTally) -> Check:
    """Test for a trend in log(1 + delay) on any arm, within each stage and stratum.

    The arms are kept apart because opposite trends, which bias the effect most, would cancel.
    """
    stage, delay, cell_arm, _ = tally.places
    trends = [(np.log1p(delay) * (cell_arm == arm))[:, None] for arm in range(len(design.arms))]
    return _score_test(_Blocks(design, tally, within=stage), trends)


class _Blocks:
    """A tally's cells, in blocks that share an arm, a stratum and a value of `within`.

    A score is a number for each cell. Its variance is that under permutation of the outcomes
    within blocks, so blocks may be tiny and unalike.
    """

    def __init__(self, design: Design, tally: DelayTally, *, within: Integers) -> None:
        # A group is one arm of one stratum.
        group_count = tally.shape[2] * tally.shape[3]
        cell_keys = within * group_count + tally.cells % group_count
        block_keys, self._block_of_cell = np.unique(cell_keys, return_inverse=True)
        self._block_count = len(block_keys)
        self._observed = tally.observed
        self.trials = tally.observed.shape[-1]

        self._outcomes = self._by_block(tally.observed)
        mean = safe_divide(self._by_block(tally.sums), self._outcomes)
        self._residuals = tally.sums - tally.observed * mean[self._block_of_cell]
        squares = self._by_block(tally.squares + safe_divide(self._residuals**2, tally.observed))
        squares *= squares > self._outcomes * (_ROUNDING * mean) ** 2
        freedom = np.maximum(self._outcomes - 1, 0)

        if design.outcome.kind.mean_is_risk:
            weights = np.ones_like(squares)
        else:
            weights = _inverse_variances(squares, freedom, block_keys % group_count, group_count)
        self._weights = (squares > 0) * weights
        self._weighted_variances = self._weights * (self._weights * safe_divide(squares, freedom))

    def centred(self, score: Floats) -> Floats:
        """Take each block's mean off a score."""
        means = safe_divide(self._by_block(score * self._observed), self._outcomes)
        gaps = score - means[self._block_of_cell]
        return gaps * (np.abs(gaps) > _COLLINEAR)

    def association(self, score: Floats) -> Floats:
        """Give the weighted sum of a centred score times the outcomes' residuals."""
        return total(self._weights * self._by_block(score * self._residuals))

    def covariance(self, score: Floats, other: Floats) -> Floats:
        """Give the covariance of two centred scores' associations."""
        return total(self._weighted_variances * self._by_block(self._observed * score * other))

    def _by_block(self, values: Floats) -> Floats:
        return group_totals(values, self._block_of_cell, self._block_count)


def _score_test(blocks: _Blocks, scores: Sequence[Floats]) -> Check:
    """Test whether the outcomes follow these scores within the blocks.

    Each score is made uncorrelated with those before it (Gram-Schmidt), so their chi-squares add
    up. One that adds nothing to those before it is not counted.
    """
    statistic = np.zeros(blocks.trials)
    scores_tested = np.zeros(blocks.trials)
    earlier: list[tuple[Floats, Floats]] = []
    for raw_score in scores:
        score = blocks.centred(raw_score)
        least_variance = _COLLINEAR * blocks.covariance(score, score)
        for other, other_variance in earlier:
            score = score - other * safe_divide(blocks.covariance(other, score), other_variance)
        variance = blocks.covariance(score, score)
        earlier.append((score, variance))
        is_tested = variance > least_variance
        statistic += safe_divide(is_tested * blocks.association(score) ** 2, variance)
        scores_tested += is_tested
    p_value = chdtrc(np.maximum(scores_tested, 1), statistic)
    return Check(testable=scores_tested > 0, p_value=p_value)


def _inverse_variances(
    squares: Floats, freedom: Floats, group_of_block: Integers, group_count: int
) -> Floats:
    """Give each block 1 over its group's variance, steadied by one outcome at the pooled variance.

    They are scaled by the pooled SD, so that no unit of measurement can overflow.
    """
    pooled = safe_divide(total(squares), total(freedom))
    group_squares = group_totals(squares, group_of_block, group_count)[group_of_block]
    group_freedom = group_totals(freedom, group_of_block, group_count)[group_of_block]
    relative = (safe_divide(group_squares, pooled) + 1) / (group_freedom + 1)
    return 1 / (relative * np.sqrt(np.where(pooled > 0, pooled, 1)))
