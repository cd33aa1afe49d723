"""The estimate, interval and p-value of a trial that had looks before its last analysis."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.arrays import Floats, Integers, all_of, safe_divide, total
from app.stats.core.effect import Effect
from app.stats.core.roots import root_between
from app.stats.core.student import t_from_z
from app.stats.design.specs import Spending
from app.stats.stopping.boundaries import Schedule, efficacy_boundaries
from app.stats.stopping.paths import REMOTE_BOUNDARY, Paths, group_trials

_MOST_SEARCH_STEPS = 200
_TOLERANCE = 1e-9
_LEAST_CHANCE = 1e-300
_LARGEST_ALPHA = 0.999


@dataclass(frozen=True)
class StagewiseResult:
    """An estimate and its interval that allow for the looks. The arrays are (batch,)."""

    estimate: Floats
    lower: Floats
    upper: Floats


def stagewise(
    alpha: float, schedule: Schedule, boundaries: Floats, effect: Effect, z: Floats
) -> StagewiseResult:
    """Adjust a result by the stagewise ordering, in which an earlier crossing is more extreme.

    `schedule` ends with the last analysis, which gave `effect` and `z`. `boundaries` are those of
    the earlier looks. The estimate is median unbiased. With no earlier look, all is as in a trial
    of fixed size.
    """
    # The rows are the estimate, the lower limit and the upper limit, in standard errors.
    standardised = np.empty((3, len(z)))
    signs = np.array([[1.0], [1.0], [-1.0]])
    chances = np.array([[0.5], [alpha / 2], [alpha / 2]])
    for trials, ordering in _orderings(schedule, boundaries, z):
        # The upper limit is the mirror image of the lower limit of the opposite result.
        standardised[:, trials] = signs * ordering.effect_for(signs * z[trials], chances)

    # Each distance from z goes back to Student's t, so the interval agrees with the p-value.
    adjusted = effect.estimate - effect.se * t_from_z(z - standardised, effect.freedom)
    estimate, lower, upper = np.clip(adjusted, -effect.bound, effect.bound)
    return StagewiseResult(estimate=estimate, lower=lower, upper=upper)


def stagewise_p_value(schedule: Schedule, boundaries: Floats, z: Floats) -> Floats:
    """Give the two-sided p-value that goes with the result of `stagewise`."""
    p_value = np.empty_like(z)
    for trials, ordering in _orderings(schedule, boundaries, z):
        size = np.abs(z[None, trials])
        p_value[trials] = 2 * ordering.chance_above(size, effect=np.zeros_like(size))[0]
    return np.minimum(p_value, 1)


def _orderings(
    schedule: Schedule, boundaries: Floats, z: Floats
) -> Iterator[tuple[Integers, "_StagewiseOrdering"]]:
    """Give each group of trials that can be worked on together, with its ordering."""
    could_have_stopped = schedule.taken[:-1] & (boundaries <= REMOTE_BOUNDARY)
    counted = np.vstack([could_have_stopped, np.ones_like(z, np.bool_)])
    information = safe_divide(schedule.information * counted, schedule.information[-1])
    information[-1] = 1
    thresholds = np.vstack([boundaries, z])
    for group in group_trials(counted, information, thresholds):
        ordering = _StagewiseOrdering(
            information=group.pick(information),
            boundaries=group.pick(thresholds)[:-1],
            node_count=group.node_count,
        )
        yield group.trials, ordering


def repeated_p_value(spending: Spending, schedule: Schedule, z: float) -> float:
    """Give the least alpha at which `z` reaches the last boundary, for a batch of one."""

    def shortfall(log_alpha: float) -> float:
        boundaries = efficacy_boundaries(spending, np.exp(log_alpha), schedule)
        return float(boundaries[-1, 0]) - abs(z)

    least_log_alpha = np.log(_LEAST_CHANCE) / 2
    largest_log_alpha = np.log(_LARGEST_ALPHA)
    if shortfall(largest_log_alpha) >= 0:
        return 1.0
    if shortfall(least_log_alpha) <= 0:
        return float(np.exp(least_log_alpha))
    return float(np.exp(root_between(shortfall, least_log_alpha, largest_log_alpha, _TOLERANCE)))


class _StagewiseOrdering:
    """The chance of a result above a given one, for trials with these looks.

    `information` has a row more than `boundaries`, for the last analysis. It is 1 there, so effects
    are in that analysis's standard errors.
    """

    def __init__(self, information: Floats, boundaries: Floats, node_count: int) -> None:
        self._information = information
        self._boundaries = boundaries
        after_looks: list[Paths] = []
        for look, boundary in enumerate(boundaries):
            if after_looks:
                paths = after_looks[-1].advance(information[look], boundary)
            else:
                paths = Paths.first(information[look], boundary, node_count)
            after_looks.append(paths)
        self._paths = Paths.side_by_side(after_looks) if after_looks else None

    def of_trials(self, trials: Integers) -> "_StagewiseOrdering":
        """Give the ordering for some trials of the batch, whose places are given in order."""
        if self._paths is None or len(trials) == self._information.shape[-1]:
            return self
        some = copy(self)
        some._information = self._information[:, trials]
        some._boundaries = self._boundaries[:, trials]
        some._paths = self._paths.of_trials(trials)
        return some

    def chance_above(self, z: Floats, effect: Floats) -> Floats:
        """Give the chance of crossing an upper boundary, or else of ending above `z`.

        `z`, `effect` and the result are (case, batch).
        """
        thresholds = np.empty((len(z), *self._information.shape))
        thresholds[:, :-1] = self._boundaries
        thresholds[:, -1] = z
        at_first_look: Floats = ndtr(effect * np.sqrt(self._information[0]) - thresholds[:, 0])
        if self._paths is None:
            return at_first_look
        at_later_looks = self._paths.chance_above(
            self._information[1:], thresholds[:, 1:], effect[:, None]
        )
        return at_first_look + total(at_later_looks, 1)

    def effect_for(self, z: Floats, chance: Floats) -> Floats:
        """Find the effect under which a result above `z` has the given chance.

        `z` and the result are (case, batch), and `chance` is (case, 1).
        """
        guess: Floats = z + ndtri(chance)
        if self._paths is None:
            return guess

        look_count = len(self._information)
        root_information = np.sqrt(self._information)[:, None]
        boundaries = np.repeat(self._boundaries[:, None], len(z), axis=1)
        upper_thresholds = np.concatenate([boundaries, z[None]])
        lower_thresholds = np.concatenate([-boundaries, z[None]])
        # Bonferroni's inequality gives an effect that is too small, and one that is too large.
        too_small = (upper_thresholds + ndtri(chance / look_count)) / root_information
        too_large = (lower_thresholds - ndtri((1 - chance) / look_count)) / root_information

        def excess_in_probits(effect: Floats, trials: Integers) -> Floats:
            above = self.of_trials(trials).chance_above(z.take(trials, 1), effect.take(trials, 1))
            chance_under_effect = np.clip(above, _LEAST_CHANCE, 1 - 1e-15)
            excess: Floats = ndtri(chance_under_effect) - ndtri(chance)
            return excess

        return _find_root(
            excess_in_probits,
            guess=guess,
            low=too_small.min(axis=0),
            high=too_large.max(axis=0),
        )


def _find_root(
    function: Callable[[Floats, Integers], Floats], *, guess: Floats, low: Floats, high: Floats
) -> Floats:
    """Find where a rising function, whose slope is near 1, is 0.

    It takes secant steps, and halves the bracket where a step would leave it. The arrays are
    (case, batch). The function is given the trials that still need it, and answers for those alone.
    """
    point = np.clip(guess, low, high)
    slope = np.ones_like(guess)
    value = function(point, np.arange(point.shape[-1]))
    last_value = np.ones_like(value)
    for _ in range(_MOST_SEARCH_STEPS):
        bracket_is_narrow = high - low < _TOLERANCE * (1 + np.abs(point))
        done = (np.abs(value) < _TOLERANCE) | bracket_is_narrow
        if done.all():
            return point
        low = np.where(value < 0, point, low)
        high = np.where(value < 0, high, point)

        secant_point = point - value / np.maximum(slope, _TOLERANCE)
        is_in_bracket = (low < secant_point) & (secant_point < high)
        next_point = np.where(is_in_bracket, secant_point, (low + high) / 2)
        next_point = np.where(done, point, next_point)

        # A secant step leaves an error of under the product of the last two, so the last step
        # needs no check.
        is_as_good_as_done = is_in_bracket & (np.abs(value * last_value) < _TOLERANCE)
        unfinished = np.flatnonzero(~all_of(done | is_as_good_as_done))
        if not unfinished.size:
            return next_point
        next_value = np.zeros_like(value)
        next_value[:, unfinished] = function(next_point, unfinished)
        slope = (next_value - value) / np.where(next_point == point, 1, next_point - point)
        point = next_point
        last_value = value
        value = next_value
    raise ArithmeticError("An adjusted confidence limit did not converge.")
