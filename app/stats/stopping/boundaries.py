"""Efficacy boundaries, by Lan-DeMets alpha spending or by Haybittle and Peto's rule.

A boundary is the size that z must reach at a look, in either direction, for the trial to stop.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from app.stats.arrays import Flags, Floats, running_total, total
from app.stats.design.specs import Spending
from app.stats.stopping.haybittle_peto import USUAL_BOUNDARY, haybittle_peto_shares
from app.stats.stopping.normal_chance import normal_chance
from app.stats.stopping.paths import REMOTE_BOUNDARY, Paths, group_trials, normal_density

# Fractions are often ratios of counts, which land exactly on a threshold but for rounding.
ROUNDING = 1e-9
LEAST_FRACTION = 1e-6

_MOST_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Schedule:
    """Which looks a batch of trials took, and with how much information.

    The arrays are (look, batch). Over the looks taken, the information and the fraction both rise.
    """

    information: Floats
    """It sets the correlation between the looks."""
    fraction: Floats
    """The share of the planned information. It sets the alpha spent, which is all from 1 on."""
    taken: Flags

    @classmethod
    def of(
        cls, information: Floats, fraction: Floats, usable: Flags, least_gain: float
    ) -> "Schedule":
        """Choose which of the usable looks to take, until all the alpha is spent.

        A look needs `least_gain` times the information, and the fraction, of the last one taken.
        """
        taken = usable & (fraction >= LEAST_FRACTION)
        last_information, last_fraction = np.zeros((2, information.shape[-1]))
        for look in range(len(taken)):
            taken[look] &= (
                (information[look] >= last_information * (least_gain - ROUNDING))
                & (fraction[look] >= last_fraction * (least_gain - ROUNDING))
                & ~is_complete(last_fraction)
            )
            last_information = np.where(taken[look], information[look], last_information)
            last_fraction = np.where(taken[look], fraction[look], last_fraction)
        return cls(information, fraction, taken)

    def with_final(self, information: Floats, fraction: Floats | float = 1) -> "Schedule":
        """Add a last look. By default it spends the alpha left, whatever its information."""
        has_alpha_left = ~is_complete(self.at_last_look(self.fraction))
        return Schedule(
            information=np.vstack([self.information, information]),
            fraction=np.vstack([self.fraction, fraction * np.ones_like(information)]),
            taken=np.vstack([self.taken, has_alpha_left]),
        )

    def at_last_look(self, values: Floats) -> Floats:
        """Give each trial's value at the last look that it took, or 0 if it took none."""
        latest = np.zeros(values.shape[-1])
        for taken, value in zip(self.taken, values, strict=True):
            latest = np.where(taken, value, latest)
        return latest


def is_complete(fraction: Floats) -> Flags:
    """Say whether all the planned information is in hand."""
    return fraction >= 1 - ROUNDING


def _log_alpha_spent(spending: Spending, alpha: float, fraction: Floats) -> Floats:
    """Give the log of the alpha that is spent on one side by the fraction t.

    With a = alpha/2, the O'Brien-Fleming type spends 2 - 2 Phi(z_{a/2} / sqrt(t)), and the Pocock
    type spends a log(1 + (e-1) t).
    """
    fraction = np.clip(fraction, LEAST_FRACTION, 1)
    log_spent: Floats
    if spending == "pocock":
        log_spent = np.log(alpha / 2 * np.log1p((np.e - 1) * fraction))
    else:
        log_spent = np.log(2) + log_ndtr(ndtri(alpha / 4) / np.sqrt(fraction))
    return log_spent


def efficacy_boundaries(spending: Spending, alpha: float, schedule: Schedule) -> Floats:
    """Give the boundaries as (look, batch). That of a look which was not taken is infinite."""
    if spending == "haybittle_peto":
        shares = haybittle_peto_shares(alpha, schedule.information, *_kinds_of_look(schedule))
        boundaries = _boundaries_that_spend(shares.log_added, schedule)
        return np.where(shares.is_usual, USUAL_BOUNDARY, boundaries)
    log_spent = _log_alpha_spent(spending, alpha, schedule.fraction)
    return _boundaries_that_spend(_log_alpha_added(log_spent, schedule.taken), schedule)


def _kinds_of_look(schedule: Schedule) -> tuple[Flags, Flags]:
    """Say which of the looks taken are interim ones, and which has all the information."""
    is_final = schedule.taken & is_complete(schedule.fraction)
    return schedule.taken & ~is_final, is_final


def _boundaries_that_spend(log_added: Floats, schedule: Schedule) -> Floats:
    """Find the boundaries at which each look adds just this alpha, on one side."""
    # This is what a look would need if it were the only one. The earlier ones can only lower it.
    boundaries: Floats = np.where(schedule.taken, -ndtri_exp(log_added), np.inf)
    for group in group_trials(boundaries <= REMOTE_BOUNDARY, schedule.information, boundaries):
        boundaries[group.looks, group.trials] = _allow_for_earlier_looks(
            lone_boundaries=group.pick(boundaries),
            information=group.pick(schedule.information),
            log_added=group.pick(log_added),
            node_count=group.node_count,
        )
    return boundaries


def _log_alpha_added(log_spent: Floats, taken: Flags) -> Floats:
    """Give the log of the alpha that each look adds to what was spent before it."""
    log_added = np.empty_like(log_spent)
    log_spent_before = np.full(log_spent.shape[-1], -np.inf)
    for look in range(len(log_spent)):
        log_ratio = np.where(taken[look], log_spent_before - log_spent[look], -np.inf)
        log_added[look] = log_spent[look] + np.log(-np.expm1(log_ratio))
        log_spent_before = np.where(taken[look], log_spent[look], log_spent_before)
    return log_added


def _allow_for_earlier_looks(
    *, lone_boundaries: Floats, information: Floats, log_added: Floats, node_count: int
) -> Floats:
    """Lower each boundary in turn, from what its look would need if it were the only one."""
    boundaries = np.copy(lone_boundaries)
    paths = Paths.first(information[0], boundaries[0], node_count)
    for look in range(1, len(boundaries)):
        if look > 1:
            paths = paths.advance(information[look - 1], boundaries[look - 1])
        boundaries[look] = _next_boundary(
            paths, information[look], log_added[look], lone_boundaries[look]
        )
    return boundaries


def _next_boundary(
    paths: Paths, information: Floats, log_added: Floats, lone_boundary: Floats
) -> Floats:
    """Find the boundary that the trials still running cross with just the alpha that a look adds.

    The chance of crossing is log-concave, so Newton's steps from above never overshoot.
    """
    correlation, spread = paths.transition(information)
    expected_z = correlation * paths.nodes
    boundary: Floats = np.minimum(lone_boundary, expected_z[-1] + spread * lone_boundary)
    for _ in range(_MOST_NEWTON_STEPS):
        gap = (expected_z - boundary) / spread
        chance = total(paths.mass * normal_chance(gap))
        slope = total(paths.mass * normal_density(gap)) / spread
        step = (np.log(chance) - log_added) * chance / slope
        boundary = boundary + step
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            return boundary
    raise ArithmeticError("A stopping boundary did not converge.")


def alpha_spent(spending: Spending, alpha: float, schedule: Schedule) -> Floats:
    """Give the two-sided alpha spent up to and including each look, as (look, batch)."""
    if spending == "haybittle_peto":
        shares = haybittle_peto_shares(alpha, schedule.information, *_kinds_of_look(schedule))
        one_sided = running_total(np.exp(shares.log_added) * schedule.taken)
    else:
        one_sided = np.exp(_log_alpha_spent(spending, alpha, schedule.fraction))
    spent = np.minimum(2 * one_sided, alpha)
    spent = np.where(is_complete(schedule.fraction), alpha, spent)
    return np.maximum.accumulate(spent * schedule.taken)
