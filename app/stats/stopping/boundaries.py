"""Lan-DeMets alpha spending: the size that z must reach at each look, in either direction."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from app.stats.arrays import Flags, Floats, total
from app.stats.design.specs import Spending
from app.stats.stopping.paths import REMOTE, Paths, groups, normal_density

# Fractions are often ratios of counts, which land exactly on a threshold but for rounding.
ROUNDING = 1e-9
LEAST_FRACTION = 1e-6

_NEWTON_STEPS = 50
_LAST_STEP = 1e-6


@dataclass(frozen=True)
class Schedule:
    """Arrays are (look, batch). Over the looks taken, information and fraction both rise."""

    information: Floats
    """Sets the correlation between the looks."""
    fraction: Floats
    """Of the planned information. Sets the alpha spent: all of it from 1 on."""
    taken: Flags

    @classmethod
    def of(cls, information: Floats, fraction: Floats, usable: Flags, gain: float) -> "Schedule":
        """Take each usable look that has `gain` times the last one's, until alpha is all spent."""
        taken = usable & (fraction >= LEAST_FRACTION)
        last_information, last_fraction = np.zeros((2, information.shape[-1]))
        for look in range(len(taken)):
            taken[look] &= (
                (information[look] >= last_information * (gain - ROUNDING))
                & (fraction[look] >= last_fraction * (gain - ROUNDING))
                & ~is_complete(last_fraction)
            )
            last_information = np.where(taken[look], information[look], last_information)
            last_fraction = np.where(taken[look], fraction[look], last_fraction)
        return cls(information, fraction, taken)

    def with_final(self, information: Floats, fraction: Floats | float = 1) -> "Schedule":
        """Add a last look. By default it spends the alpha left, whatever its information."""
        return Schedule(
            np.vstack([self.information, information]),
            np.vstack([self.fraction, fraction * np.ones_like(information)]),
            np.vstack([self.taken, ~is_complete(self.latest(self.fraction))]),
        )

    def latest(self, values: Floats) -> Floats:
        """(batch,): the value at the last look taken, and 0 where none was."""
        latest = np.zeros(values.shape[-1])
        for taken, value in zip(self.taken, values, strict=True):
            latest = np.where(taken, value, latest)
        return latest


def is_complete(fraction: Floats) -> Flags:
    return fraction >= 1 - ROUNDING


def log_spent(spending: Spending, alpha: float, fraction: Floats) -> Floats:
    """The log of the alpha spent on one side by a fraction t, with a = alpha/2.

    O'Brien-Fleming type: 2 - 2 Phi(z_{a/2} / sqrt(t)). Pocock type: a log(1 + (e-1) t).
    """
    fraction = np.clip(fraction, LEAST_FRACTION, 1)
    spent: Floats
    if spending == "pocock":
        spent = np.log(alpha / 2 * np.log1p((np.e - 1) * fraction))
    else:
        spent = np.log(2) + log_ndtr(ndtri(alpha / 4) / np.sqrt(fraction))
    return spent


def efficacy_boundaries(spending: Spending, alpha: float, schedule: Schedule) -> Floats:
    """(look, batch); infinite at a look that was not taken."""
    log_shares = _log_shares(log_spent(spending, alpha, schedule.fraction), schedule.taken)
    # What a look would need if it were the only one; the earlier ones can only lower that.
    boundaries: Floats = np.where(schedule.taken, -ndtri_exp(log_shares), np.inf)
    for group in groups(boundaries <= REMOTE, schedule.information, boundaries):
        information, shares = group.of(schedule.information), group.of(log_shares)
        found = group.of(boundaries)
        paths = Paths.first(information[0], found[0], group.nodes)
        for look in range(1, len(found)):
            if look > 1:
                paths = paths.advance(information[look - 1], found[look - 1])
            found[look] = _solve(paths, information[look], shares[look], found[look])
        boundaries[group.looks, group.trials] = found
    return boundaries


def _log_shares(spent: Floats, taken: Flags) -> Floats:
    """The log of the alpha that each look adds."""
    shares = np.empty_like(spent)
    before = np.full(spent.shape[-1], -np.inf)
    for look in range(len(spent)):
        fall = np.where(taken[look], before - spent[look], -np.inf)
        shares[look] = spent[look] + np.log(-np.expm1(fall))
        before = np.where(taken[look], spent[look], before)
    return shares


def _solve(paths: Paths, information: Floats, log_share: Floats, alone: Floats) -> Floats:
    """The chance of crossing is log-concave, so Newton's steps from above never overshoot."""
    correlation, spread = paths.step(information)
    starts = correlation * paths.nodes
    boundary: Floats = np.minimum(alone, starts[-1] + spread * alone)
    for _ in range(_NEWTON_STEPS):
        gap = (starts - boundary) / spread
        chance = total(paths.mass * ndtr(gap))
        slope = total(paths.mass * normal_density(gap)) / spread
        step = (np.log(chance) - log_share) * chance / slope
        boundary = boundary + step
        if np.abs(step).max() < _LAST_STEP:
            return boundary
    raise ArithmeticError("A stopping boundary did not converge.")


def alpha_spent(spending: Spending, alpha: float, schedule: Schedule) -> Floats:
    """(look, batch): two-sided, up to and including each look."""
    spent = np.minimum(2 * np.exp(log_spent(spending, alpha, schedule.fraction)), alpha)
    spent = np.where(is_complete(schedule.fraction), alpha, spent)
    return np.maximum.accumulate(spent * schedule.taken)
