"""The estimate, interval and p-value of a trial that had looks before its last analysis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.arrays import Floats, safe_divide
from app.stats.core.effect import Effect
from app.stats.core.student import t_from_z
from app.stats.design.specs import Spending
from app.stats.stopping.boundaries import Schedule, efficacy_boundaries
from app.stats.stopping.paths import REMOTE, Paths, groups

_SEARCH_STEPS = 200
_CLOSE_ENOUGH = 1e-9
_LEAST_CHANCE = 1e-300
_LARGEST_ALPHA = 0.999


@dataclass(frozen=True)
class Adjusted:
    """Arrays are (batch,)."""

    estimate: Floats
    lower: Floats
    upper: Floats
    p_value: Floats


def stagewise(
    alpha: float, schedule: Schedule, boundaries: Floats, effect: Effect, z: Floats
) -> Adjusted:
    """By the stagewise ordering: crossing at an earlier look is more extreme than any later z.

    `schedule` ends with the last analysis, of `effect` and `z`; `boundaries` are the earlier
    looks'. The estimate is median unbiased. With no earlier look all is as in a fixed trial.
    """
    counted = np.vstack([schedule.taken[:-1] & (boundaries <= REMOTE), np.ones_like(z, np.bool_)])
    information = safe_divide(schedule.information * counted, schedule.information[-1])
    information[-1] = 1
    limits = np.vstack([boundaries, z])
    p_value, effects = np.empty_like(z), np.empty((3, len(z)))
    for group in groups(counted, information, limits):
        order = _Ordering(group.of(information), group.of(limits)[:-1], group.nodes)
        seen = z[group.trials]
        p_value[group.trials] = 2 * order.chance_above(np.abs(seen), np.zeros_like(seen))
        effects[0, group.trials] = order.effect_for(seen, 0.5)
        effects[1, group.trials] = order.effect_for(seen, alpha / 2)
        effects[2, group.trials] = -order.effect_for(-seen, alpha / 2)
    # Each distance from z goes back to Student's t, so the interval agrees with the p-value.
    moved = effect.estimate - effect.se * t_from_z(z - effects, effect.freedom)
    estimate, lower, upper = np.clip(moved, -effect.bound, effect.bound)
    return Adjusted(estimate, lower, upper, np.minimum(p_value, 1))


def repeated_p_value(spending: Spending, schedule: Schedule, z: float) -> float:
    """The least alpha at which `z` reaches the last boundary, for a batch of one."""
    from scipy.optimize import brentq  # It takes 20 MB, and few trials come here.

    def shortfall(log_alpha: float) -> float:
        return float(efficacy_boundaries(spending, np.exp(log_alpha), schedule)[-1, 0]) - abs(z)

    least, most = np.log(_LEAST_CHANCE) / 2, np.log(_LARGEST_ALPHA)
    if shortfall(most) >= 0:
        return 1.0
    if shortfall(least) <= 0:
        return float(np.exp(least))
    return float(np.exp(brentq(shortfall, least, most, xtol=_CLOSE_ENOUGH)))


class _Ordering:
    """Information is 1 at the last analysis, so effects are in its standard errors."""

    def __init__(self, information: Floats, boundaries: Floats, nodes: int) -> None:
        self._information, self._boundaries = information, boundaries
        self._paths: list[Paths] = []
        for look in zip(information, boundaries, strict=False):
            paths = self._paths[-1].advance(*look) if self._paths else Paths.first(*look, nodes)
            self._paths.append(paths)

    def chance_above(self, z: Floats, effect: Floats) -> Floats:
        """Of crossing an upper boundary, or else ending above `z`."""
        limits = [*self._boundaries, z]
        chance: Floats = ndtr(effect * np.sqrt(self._information[0]) - limits[0])
        for look, paths in enumerate(self._paths, 1):
            chance += paths.chance_above(self._information[look], limits[look], effect)
        return chance

    def effect_for(self, z: Floats, chance: float) -> Floats:
        """The effect under which a result above this one has the given chance."""
        if not self._paths:
            return z + float(ndtri(chance))
        # Bonferroni's inequality gives an effect that is too small, and one that is too large.
        looks, roots = len(self._information), np.sqrt(self._information)
        low = (np.vstack([self._boundaries, z]) + ndtri(chance / looks)) / roots
        high = (np.vstack([-self._boundaries, z]) - ndtri((1 - chance) / looks)) / roots

        def excess(effect: Floats) -> Floats:
            found = np.clip(self.chance_above(z, effect), _LEAST_CHANCE, 1 - 1e-15)
            probits: Floats = ndtri(found) - ndtri(chance)
            return probits

        return _root(excess, z + ndtri(chance), low.min(axis=0), high.max(axis=0))


def _root(rising: Callable[[Floats], Floats], guess: Floats, low: Floats, high: Floats) -> Floats:
    """Secant steps on a function with a slope near 1, halving the bracket where they stray."""
    at, slope = np.clip(guess, low, high), np.ones_like(guess)
    value = rising(at)
    for _ in range(_SEARCH_STEPS):
        done = (np.abs(value) < _CLOSE_ENOUGH) | (high - low < _CLOSE_ENOUGH * (1 + np.abs(at)))
        if done.all():
            return at
        low, high = np.where(value < 0, at, low), np.where(value < 0, high, at)
        step = at - value / np.maximum(slope, _CLOSE_ENOUGH)
        step = np.where(done, at, np.where((low < step) & (step < high), step, (low + high) / 2))
        before, value = value, rising(step)
        slope, at = (value - before) / np.where(step == at, 1, step - at), step
    raise ArithmeticError("An adjusted confidence limit did not converge.")
