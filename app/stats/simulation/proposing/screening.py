"""Sizing recipes for a power by the normal approximation, to find which are worth simulating."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from app.common.limits import MAX_PARTICIPANTS
from app.stats.approximation.normal_trials import Approximation, approximate
from app.stats.arrays import Floats
from app.stats.core.comparisons import worst_allowed_effect
from app.stats.design.design import Design
from app.stats.simulation.proposing.family import Recipe
from app.stats.simulation.proposing.maker import DesignMaker
from app.stats.stopping.rule import comparison_alpha

_MOST_STEPS = 8
# A size is settled when the next step would move it by less than this share.
_CLOSE_ENOUGH = 0.003
_CLOSE_ENOUGH_TO_RANK = 0.03
_LARGEST_STEP = 9.0


class Screened(NamedTuple):
    recipe: Recipe
    size: int
    people: float
    """The mean number enrolled, over "the treatment works" and "it does not"."""
    false_findings: float


def size_for_power(design: Design, power: float, target: float, trials: int) -> int:
    """Give the size at which a design that has this power would have the target.

    By normal theory, the expected z grows as the root of the size.
    """
    critical_z = -ndtri(comparison_alpha(design) / 2)
    power_z = ndtri(np.clip(power, 0.5 / trials, 1 - 0.5 / trials))
    growth = ((ndtri(target) + critical_z) / max(power_z + critical_z, 0.1)) ** 2
    step = np.clip(growth, 1 / _LARGEST_STEP, _LARGEST_STEP)
    return min(ceil(design.size * step), MAX_PARTICIPANTS)


class Screen:
    def __init__(self, maker: DesignMaker, target_power: float) -> None:
        self._maker = maker
        self._target_power = target_power
        self.correction = 1.0
        """How many times larger the real analysis's variance is than the approximation's."""

    def size(self, recipe: Recipe, start: int, trials: int) -> int:
        """Find the size that gives the power."""
        size, _, _ = self._settle(recipe, start, trials, _CLOSE_ENOUGH)
        return size

    def rank(self, recipe: Recipe, start: int, trials: int) -> Screened:
        """Size a recipe roughly, and find the people whom it needs."""
        size, design, under_effect = self._settle(recipe, start, trials, _CLOSE_ENOUGH_TO_RANK)
        no_benefit = np.full(len(design.treatments), worst_allowed_effect(design))
        under_null = self._approximate(design, no_benefit, trials)
        share_enrolled = (under_effect.people + under_null.people) / 2 / design.size
        return Screened(recipe, size, share_enrolled * size, under_null.findings)

    def _settle(
        self, recipe: Recipe, size: int, trials: int, tolerance: float
    ) -> tuple[int, Design, Approximation]:
        """Give the size, with the design that was tried last and what was found of it."""
        maker = self._maker
        for _ in range(_MOST_STEPS):
            design = maker.design(recipe, max(size, maker.smallest_size))
            found = self._approximate(design, maker.effects, trials)
            size = size_for_power(design, found.power, self._target_power, trials)
            size = max(size, maker.smallest_size)
            if abs(size - design.size) <= max(tolerance * size, 1):
                break
        return size, design, found

    def _approximate(self, design: Design, effects: Floats, trials: int) -> Approximation:
        pace = replace(self._maker.pace, correction=self.correction)
        return approximate(design, pace, effects, trials)
