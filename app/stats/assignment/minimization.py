"""Pocock and Simon's minimization, with the variance criterion.

An unequal ratio runs as equal part-arms. The sum of the variances grows least on the part that has
the fewest people in the newcomer's groups. That part gets the chance `preference`, and the others
share the rest. Parts that tie share their chances evenly, as if the tie were broken at random.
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
        self._arm_of_part = np.repeat(self._arms, design.parts, axis=0)
        self._first_parts = np.cumsum(design.parts) - design.parts

    @property
    def width(self) -> int:
        return len(self._arm_of_part)

    def margins(self) -> list[Margin]:
        design = self.design
        factors = [
            (f"factor {at}",)
            for at, name in enumerate(design.factors)
            if name != design.variables.site_factor
        ]
        return [*factors, *self._variables()] or [("stratum",)]

    def chances(self, targets: Floats, memory: Floats) -> Floats:
        chances: Floats = np.add.reduceat(self._of_parts(targets, memory), self._first_parts)
        return chances

    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        own = self._arm_of_part == arms
        if self.width > len(self._arms):
            if draws is None:
                part = np.where(own, total(memory, 1), np.inf).argmin(axis=0)
            else:
                reached = running_total(self._of_parts(targets, memory) * own)
                part = (reached > draws.spare(arms) * reached[-1]).argmax(axis=0)
            own = np.arange(self.width)[:, None] == part
        counted: Floats = memory + own[:, None]
        return counted

    def _of_parts(self, targets: Floats, memory: Floats) -> Floats:
        preference = np.array(self.design.allocation.preference or 0)
        counts, is_open, parts = total(memory, 1), np.array(True), np.array(self.width)
        if self.design.dropped_after:
            is_open = targets[self._arm_of_part[:, 0]] > 0
            counts, parts = np.where(is_open, counts, np.inf), is_open.sum(axis=0)
            # Among fewer arms, a weak preference would favour the imbalance.
            preference = np.maximum(preference, 1 / parts)
        best, otherwise = counts == counts.min(axis=0), (1 - preference) / (parts - 1)
        chances: Floats = otherwise * is_open + best * (preference - otherwise) / best.sum(axis=0)
        return chances


RULE = Minimization
