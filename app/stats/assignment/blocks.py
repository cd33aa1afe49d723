"""The rule `blocks`: permuted blocks, within each combination of stratum and baseline levels.

A block is an urn: each person takes one of the places left in it. Its size is drawn with its first
person, so nothing about a block exists before it is needed. Blocks run on across stages.
"""

from collections.abc import Iterator

import numpy as np

from app.common.errors import Mistake
from app.common.requests.model import peek_list
from app.stats.arrays import Floats, Integers, total
from app.stats.assignment.interface import AssignmentRule, Draws, Margin
from app.stats.design.capabilities import MOST_RATIO_PARTS, RatioParts, Raw, RuleCapabilities
from app.stats.design.design import Design


def _defaults(parts: RatioParts) -> Raw:
    smallest_block = min(sum(parts), MOST_RATIO_PARTS)
    return {"block_sizes": [2 * smallest_block, 3 * smallest_block]}


def _conflicts(settings: Raw, parts: RatioParts) -> Iterator[Mistake]:
    for position, size in enumerate(peek_list(settings, "block_sizes")):
        if isinstance(size, int | float) and size % sum(parts):
            detail = f"Give a multiple of {sum(parts)}, so that a block holds the ratio exactly."
            yield Mistake(("block_sizes", position), detail)


class Blocks(AssignmentRule):
    """It remembers the places left on each arm in the open block."""

    capabilities = RuleCapabilities(
        needs_adjustment=True,
        keeps_one_ratio=True,
        instead="For a design that adapts, use 'balanced'.",
        settings=("block_sizes",),
        defaults=_defaults,
        conflicts=_conflicts,
    )

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._ratio = np.array(design.parts, np.float64)[:, None]
        # For each block size, how many times the block holds the ratio.
        self._multiples = np.array(design.allocation.block_sizes) // sum(design.parts)

    def margins(self) -> list[Margin]:
        all_together: Margin = ("stratum",)
        for margin in self._baseline_margins():
            all_together += margin
        return [all_together]

    def chances(self, targets: Floats, memory: Floats) -> Floats:
        # The first chances of a new block are the ratio's, whatever its size turns out to be.
        places = self._free_places(targets, memory, new_block=self._ratio)
        return places / total(places)

    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        # An arm from elsewhere need not fit the block, so it takes no place in one.
        if draws is None:
            return memory
        size_drawn = (draws.spare(arms) * len(self._multiples)).astype(np.intp)
        new_block = self._multiples[size_drawn] * self._ratio
        places = self._free_places(targets, memory, new_block)
        is_assigned = arms == self._arm_numbers
        places_left: Floats = np.maximum(places - is_assigned, 0)[:, None]
        return places_left

    def _free_places(self, targets: Floats, memory: Floats, new_block: Floats) -> Floats:
        """Give the (arm, batch) places left in the open block, or `new_block` if it is used up."""
        places_left = memory[:, 0]
        if self.design.can_have_closed_arms:
            places_left = places_left * (targets > 0)
            new_block = new_block * (targets > 0)
        return np.where(total(places_left) > 0, places_left, new_block)


RULE = Blocks
