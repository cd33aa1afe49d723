"""The rule `dbcd`: Hu and Zhang's doubly adaptive biased coin, with gamma = 2.

With a target e and a treated share s so far in the stratum and stage, treatment has the weight
e (e/s)^2 and control (1-e) ((1-e)/(1-s))^2.
"""

import numpy as np

from app.stats.arrays import Floats, Integers, bounded
from app.stats.assignment.interface import AssignmentRule, Draws, Margin
from app.stats.design.capabilities import RuleCapabilities


class BiasedCoin(AssignmentRule):
    """It remembers how many people are on each arm."""

    capabilities = RuleCapabilities(
        needs_two_arm_method=True, instead="Use 'balanced', which also keeps close to the target."
    )

    def margins(self) -> list[Margin]:
        return [("stage", "stratum")]

    def chances(self, targets: Floats, memory: Floats) -> Floats:
        treatment_target = targets[1]
        control_target = 1 - treatment_target
        on_control, on_treatment = memory[:, 0]
        # Both weights are multiplied through by the squared counts, so no empty arm divides.
        treatment_weight = treatment_target * (treatment_target * on_control) ** 2
        control_weight = control_target * (control_target * on_treatment) ** 2
        # Both weights are 0 for the first person in a group, who gets the targets instead.
        is_first = on_control + on_treatment == 0
        if np.count_nonzero(is_first):
            treatment_weight = treatment_weight + is_first * treatment_target
            control_weight = control_weight + is_first * control_target
        floor = self.design.allocation.min_probability / 2
        chance = bounded(treatment_weight / (treatment_weight + control_weight), floor)
        return np.array([1 - chance, chance])

    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        is_assigned = arms == self._arm_numbers
        counts: Floats = memory + is_assigned[:, None]
        return counts


RULE = BiasedCoin
