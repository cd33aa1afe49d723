"""Leans against the surplus of each arm in the newcomer's groups, whatever the stage's target.

A surplus is the people on an arm less the sum of their targets. With targets e, the chances are
e - gain min(e) (the surplus, summed over the groups), cut short so that each arm keeps a quarter of
its e.
"""

import numpy as np

from app.stats.arrays import Floats, Integers, total
from app.stats.assignment.interface import AssignmentRule, Draws, Margin
from app.stats.design.capabilities import RuleCapabilities

_GAIN = 0.5
# Over all the groups. With more, the cut so often binds on one side that an unequal ratio is lost.
_MOST_GAIN = 1.0
_KEPT = 0.25


class Balanced(AssignmentRule):
    capabilities = RuleCapabilities(needs_adjustment=True)

    def margins(self) -> list[Margin]:
        return [("stage", "stratum"), *self._variables()]

    def chances(self, targets: Floats, memory: Floats) -> Floats:
        gain, surplus, live = min(_GAIN, _MOST_GAIN / memory.shape[1]), total(memory, 1), targets
        if self.design.dropped_after:
            # What a dropped arm had too much of, the others no longer lack.
            surplus = surplus * (targets > 0)
            surplus, live = surplus - targets * total(surplus), np.where(targets > 0, targets, 1)
        push = gain * np.minimum.reduce(live) * surplus
        overshoot = np.maximum.reduce(push / live) / (1 - _KEPT)
        chances: Floats = targets - push / np.maximum(overshoot, 1)
        return chances

    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        # Another system did not aim at what this one would have planned.
        if draws is None and self.design.allocation.adapts:
            return memory
        surplus: Floats = memory + ((arms == self._arms) - targets)[:, None]
        return surplus


RULE = Balanced
