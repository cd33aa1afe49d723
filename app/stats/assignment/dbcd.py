"""Hu and Zhang's doubly adaptive biased coin, with gamma = 2.

With a target e and a treated share s so far in the stratum and stage, treatment has the weight
e (e/s)^2 and control (1-e) ((1-e)/(1-s))^2.
"""

import numpy as np

from app.stats.arrays import Floats, Integers, bounded
from app.stats.assignment.interface import AssignmentRule, Draws, Margin
from app.stats.design.capabilities import RuleCapabilities


class BiasedCoin(AssignmentRule):
    """It remembers the people on each arm."""

    capabilities = RuleCapabilities(
        two_arms_only=True, instead="Use 'balanced', which also keeps close to the target."
    )

    def margins(self) -> list[Margin]:
        return [("stage", "stratum")]

    def chances(self, targets: Floats, memory: Floats) -> Floats:
        target, (control, treated) = targets[1], memory[:, 0]
        rest = 1 - target
        # Both weights are multiplied through by the squared counts, so no empty arm divides.
        for_treatment = target * (target * control) ** 2
        for_control = rest * (rest * treated) ** 2
        if np.count_nonzero(first := control + treated == 0):
            for_treatment, for_control = for_treatment + first * target, for_control + first * rest
        floor = self.design.allocation.min_probability / 2
        chance = bounded(for_treatment / (for_treatment + for_control), floor)
        return np.array([1 - chance, chance])

    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        counted: Floats = memory + (arms == self._arms)[:, None]
        return counted


RULE = BiasedCoin
