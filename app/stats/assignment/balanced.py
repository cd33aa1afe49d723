"""The rule `balanced`, which leans against each arm's surplus in the newcomer's groups.

It works whatever the stage's targets are. An arm's surplus is the people on it less the sum of
their targets for it. With targets e, the chances are

    e - gain * min(e) * (the surplus, summed over the groups),

and the correction is scaled down where need be, so that each arm keeps a quarter of its e.
"""

import numpy as np

from app.stats.arrays import Floats, Integers, total
from app.stats.assignment.interface import AssignmentRule, Draws, Margin
from app.stats.design.capabilities import RuleCapabilities

_GAIN_PER_GROUP = 0.5
# With more gain, the correction is scaled down so often on one side that an unequal ratio is lost.
_MOST_GAIN_IN_ALL = 1.0
_SHARE_KEPT = 0.25


class Balanced(AssignmentRule):
    """It remembers each arm's surplus in each group."""

    capabilities = RuleCapabilities(needs_adjustment=True)

    def margins(self) -> list[Margin]:
        return [("stage", "stratum"), *self._baseline_margins()]

    def chances(self, targets: Floats, memory: Floats) -> Floats:
        group_count = memory.shape[1]
        gain = min(_GAIN_PER_GROUP, _MOST_GAIN_IN_ALL / group_count)
        surplus = total(memory, axis=1)
        nonzero_targets = targets
        if self.design.can_have_closed_arms:
            # What a dropped arm had too much of, the others no longer lack.
            surplus = surplus * (targets > 0)
            surplus = surplus - targets * total(surplus)
            # A dropped arm's 0 must neither be the smallest target nor be divided by.
            nonzero_targets = np.where(targets > 0, targets, 1)
        correction = gain * np.minimum.reduce(nonzero_targets) * surplus
        overshoot = np.maximum.reduce(correction / nonzero_targets) / (1 - _SHARE_KEPT)
        chances: Floats = targets - correction / np.maximum(overshoot, 1)
        return chances

    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        # Another system did not aim at what this one would have planned.
        if draws is None and self.design.allocation.adapts:
            return memory
        is_assigned = arms == self._arm_numbers
        surplus: Floats = memory + (is_assigned - targets)[:, None]
        return surplus


RULE = Balanced
