"""Hu and Zhang's doubly adaptive biased coin, with gamma = 2.

With a target e and a treated share s so far in the stratum and stage, treatment has the weight
e (e/s)^2 and control (1-e) ((1-e)/(1-s))^2.
"""

from app.stats.assignment.interface import AssignmentRule, Positions
from app.stats.core.arrays import Flags, Floats, bounded


class BiasedCoin(AssignmentRule):
    remembers = True

    def chance(self, strata: Positions) -> Floats:
        target, (enrolled, treated) = self.targets[strata], self.memory[:, strata]
        rest = 1 - target
        # Both weights are multiplied through by the squared counts, so no empty arm divides.
        for_treatment = target * (target * (enrolled - treated)) ** 2
        for_control = rest * (rest * treated) ** 2
        if (first := enrolled == 0).any():
            for_treatment, for_control = for_treatment + first * target, for_control + first * rest
        floor = self._allocation.min_probability / 2
        return bounded(for_treatment / (for_treatment + for_control), floor)

    def record(self, strata: Positions, treated: Flags | int) -> None:
        self.memory[0, strata] += 1
        self.memory[1, strata] += treated


RULE = BiasedCoin
