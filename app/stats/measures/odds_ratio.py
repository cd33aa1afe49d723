"""The common odds ratio of a higher level, by McCullagh's proportional odds model.

It is fitted to the table of arm by level, by Newton's method. The unknowns are the controls' log
odds of being at or under each level but the last, which are the cuts, and then the log odds ratio.
The scores use the observed information, so they hold when the odds are not proportional.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from app.stats.arrays import Flags, Floats, safe_divide
from app.stats.measures.interface import LARGEST_LOG_RATIO, Measure, Scale
from app.stats.measures.sample import Fit, Sample, level_table

_MOST_STEPS = 100
_LAST_STEP = 1e-10
_LONGEST_STEP = 2.0


class _Slopes(NamedTuple):
    """How the log likelihood changes with the unknowns."""

    upper: Floats
    """How each level's log chance rises with the cut above it, as (trial, arm, cut)."""
    lower: Floats
    """How the next level's log chance falls with the same cut."""
    gradient: Floats
    """It is (trial, unknown)."""
    information: Floats
    """It is (trial, unknown, unknown)."""


def _fit(sample: Sample) -> Fit:
    places, table = level_table(sample)
    exists = _arms_overlap(table)
    # Where there is no estimate, a table with no effect stands in, so that the steps end at once.
    table = np.where(exists[:, None, None], table, 1.0)

    pooled = table.sum(axis=1)
    is_cut = pooled[:, 1:] > 0
    share_under = np.cumsum(pooled, axis=-1)[:, :-1] / pooled.sum(axis=-1, keepdims=True)
    cuts = logit(np.where(is_cut, share_under, 0.5))
    unknowns = np.concatenate([cuts, np.zeros((len(cuts), 1))], axis=-1)
    for _ in range(_MOST_STEPS):
        slopes = _slopes(table, unknowns, is_cut)
        step = _solve(slopes.information, slopes.gradient)
        unknowns += step * _safe_length(unknowns, step, is_cut)
        if np.abs(step).max() < _LAST_STEP:
            break

    scores = _scores_by_level(slopes, table.sum(axis=-1))
    return Fit(estimate=unknowns[:, -1], scores=scores.take(places), exists=exists)


def _arms_overlap(table: Floats) -> Flags:
    """Say whether each arm has someone above the other's lowest. If not, the ratio is endless."""
    is_occupied = table > 0
    lowest = is_occupied.argmax(axis=-1)
    highest = table.shape[-1] - 1 - is_occupied[..., ::-1].argmax(axis=-1)
    has_both_arms = is_occupied.any(axis=-1).all(axis=-1)
    overlap: Flags = has_both_arms & (highest > lowest[:, ::-1]).all(axis=-1)
    return overlap


def _slopes(table: Floats, unknowns: Floats, is_cut: Flags) -> _Slopes:
    cuts = np.where(is_cut, unknowns[:, :-1], np.inf)
    log_odds = np.stack([cuts, cuts - unknowns[:, -1:]], axis=1)
    share_under = expit(log_odds)
    density = share_under * (1 - share_under)
    chances = np.diff(share_under, axis=-1, prepend=0, append=1)
    upper = safe_divide(density, chances[..., :-1])
    lower = safe_divide(density, chances[..., 1:])

    # These three are for each arm's own log odds, in which the information is tridiagonal.
    below = table[..., :-1]
    above = table[..., 1:]
    gradient = below * upper - above * lower
    on_diagonal = below * upper**2 + above * lower**2 - gradient * (1 - 2 * share_under)
    beside_diagonal = -above[..., :-1] * lower[..., :-1] * upper[..., 1:]

    trials, _, cut_count = gradient.shape
    cut = np.arange(cut_count)
    by_arm = np.zeros((trials, 2, cut_count, cut_count))
    by_arm[..., cut, cut] = on_diagonal
    by_arm[..., cut[:-1], cut[1:]] = beside_diagonal
    by_arm[..., cut[1:], cut[:-1]] = beside_diagonal

    # The log odds ratio lowers all of the treated's log odds together.
    with_ratio = -by_arm[:, 1].sum(axis=-1)
    information = np.empty((trials, cut_count + 1, cut_count + 1))
    information[:, :-1, :-1] = by_arm.sum(axis=1)
    information[:, :-1, -1] = with_ratio
    information[:, -1, :-1] = with_ratio
    information[:, -1, -1] = -with_ratio.sum(axis=-1)
    # A cut above the last occupied level stays where it is.
    information[:, cut, cut] += ~is_cut

    of_ratio = -gradient[:, 1].sum(axis=-1, keepdims=True)
    whole_gradient = np.concatenate([gradient.sum(axis=1), of_ratio], axis=-1)
    return _Slopes(upper=upper, lower=lower, gradient=whole_gradient, information=information)


def _solve(matrices: Floats, right_sides: Floats) -> Floats:
    return np.linalg.solve(matrices, right_sides[..., None])[..., 0].astype(np.float64)


def _safe_length(unknowns: Floats, step: Floats, is_cut: Flags) -> Floats:
    """Shorten each trial's step so that it is not long, and closes no gap by more than half."""
    gaps = np.where(is_cut[:, 1:], np.diff(unknowns[:, :-1], axis=-1), np.inf)
    closing = (-np.diff(step[:, :-1], axis=-1) / gaps).max(axis=-1, initial=0)
    excess = np.maximum(2 * closing, np.abs(step).max(axis=-1) / _LONGEST_STEP)
    length: Floats = 1 / np.maximum(excess, 1)[:, None]
    return length


def _scores_by_level(slopes: _Slopes, sizes: Floats) -> Floats:
    """Give the score of someone on each arm at each level, as (trial, arm, level)."""
    last_unknown = np.zeros_like(slopes.gradient)
    last_unknown[:, -1] = 1
    pull = _solve(slopes.information, last_unknown)
    pull_by_arm = np.stack([pull[:, :-1], pull[:, :-1] - pull[:, -1:]], axis=1)

    trials, arms, cut_count = pull_by_arm.shape
    influence = np.zeros((trials, arms, cut_count + 1))
    influence[..., :-1] += slopes.upper * pull_by_arm
    influence[..., 1:] -= slopes.lower * pull_by_arm
    scores: Floats = influence * (sizes * [-1, 1])[..., None]
    return scores


ODDS_RATIO = Measure(
    name="odds_ratio", words="odds ratio", scale=Scale.RATIO, fit=_fit, largest=LARGEST_LOG_RATIO
)
