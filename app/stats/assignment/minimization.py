"""The rule `minimization`: Pocock and Simon's method, with the variance criterion.

An unequal ratio is run as equal parts: 2:1 has three, of which two belong to the first arm. The sum
of the variances grows least on the part that has the fewest people in the newcomer's groups. That
part gets the chance `preference`, and the others share the rest. Parts that tie share their chances
evenly, as if the tie were broken at random.
"""

from collections.abc import Iterator

import numpy as np

from app.common.errors import Mistake
from app.stats.arrays import Floats, Integers, running_total, total
from app.stats.assignment.interface import AssignmentRule, Draws, Margin
from app.stats.design.capabilities import RatioParts, Raw, RuleCapabilities
from app.stats.design.design import Design

_USUAL_PREFERENCE = 0.8


def _defaults(parts: RatioParts) -> Raw:
    return {"preference": _USUAL_PREFERENCE}


def _conflicts(settings: Raw, parts: RatioParts) -> Iterator[Mistake]:
    preference = settings["preference"]
    by_chance = 1 / sum(parts)
    if isinstance(preference, int | float) and 0 < preference <= by_chance:
        detail = f"Give more than {by_chance:.3g}, which is no preference at all."
        yield Mistake(("preference",), detail)


class Minimization(AssignmentRule):
    """The rule that favours the arm with the fewest people like the newcomer.

    Its `memory` counts the people on each part in each of the newcomer's groups, as (part, group,
    batch). A batch is many simulated trials side by side, or one live trial.
    """

    capabilities = RuleCapabilities(
        needs_adjustment=True,
        keeps_one_ratio=True,
        instead="For a design that adapts, use 'balanced'.",
        settings=("preference",),
        defaults=_defaults,
        conflicts=_conflicts,
    )

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._arm_of_part = np.repeat(self._arm_numbers, design.parts, axis=0)
        self._first_part_of_arm = np.cumsum(design.parts) - design.parts

    @property
    def width(self) -> int:
        """How many numbers it keeps for each group, which is one for each part."""
        return len(self._arm_of_part)

    def margins(self) -> list[Margin]:
        """Name the groupings to balance: each factor, and each baseline variable with levels."""
        margins: list[Margin] = []
        for position, name in enumerate(self.design.factors):
            # A factor that is also the site is balanced once, as a baseline variable.
            if name != self.design.variables.site_factor:
                margins.append((f"factor {position}",))
        margins += self._baseline_margins()
        return margins or [("stratum",)]

    def chances(self, targets: Floats, memory: Floats) -> Floats:
        by_part = self._chances_by_part(targets, memory)
        by_arm: Floats = np.add.reduceat(by_part, self._first_part_of_arm)
        return by_arm

    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        """Give the memory with the newcomer counted on one part of the arm that they got."""
        is_of_their_arm = self._arm_of_part == arms
        is_their_part = is_of_their_arm
        if self.width > len(self._arm_numbers):
            # Their arm may have several parts, and they are counted on only one.
            if draws is None:
                # Another system gave the arm, so they go to its emptiest part.
                counts = np.where(is_of_their_arm, total(memory, axis=1), np.inf)
                part = counts.argmin(axis=0)
            else:
                # What the choice of arm left of their random number picks a part, by its chance.
                ends = running_total(self._chances_by_part(targets, memory) * is_of_their_arm)
                part = (ends > draws.spare(arms) * ends[-1]).argmax(axis=0)
            is_their_part = np.arange(self.width)[:, None] == part
        updated: Floats = memory + is_their_part[:, None]
        return updated

    def _chances_by_part(self, targets: Floats, memory: Floats) -> Floats:
        """Give the newcomer's chances, as (part, batch)."""
        preference = np.array(self.design.allocation.preference or 0)
        counts = total(memory, axis=1)
        is_open = np.array(True)
        open_parts = np.array(self.width)
        if self.design.can_have_closed_arms:
            # An arm that is closed has a target of 0.
            is_open = targets[self._arm_of_part[:, 0]] > 0
            counts = np.where(is_open, counts, np.inf)
            open_parts = is_open.sum(axis=0)
            # Among fewer arms, a weak preference would favour the imbalance.
            preference = np.maximum(preference, 1 / open_parts)
        has_fewest = counts == counts.min(axis=0)
        unpreferred = (1 - preference) / (open_parts - 1)
        bonus = has_fewest * (preference - unpreferred) / has_fewest.sum(axis=0)
        chances: Floats = unpreferred * is_open + bonus
        return chances


RULE = Minimization
