"""All that a live trial, a replay and a simulation ask of an assignment rule."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from app.stats.arrays import Floats, Integers, running_total, safe_divide
from app.stats.design.capabilities import RuleCapabilities
from app.stats.design.design import Design

Margin = tuple[str, ...]
"""A way to sort people into groups, by one or more dimensions together.

A dimension is `stage`, `stratum`, `factor N` or `variable N`.
"""


class Draws(NamedTuple):
    """One draw in each trial of a batch: a uniform random number picks an arm.

    Each arm has a stretch of the line from 0 to 1, as long as its chance. The treatments' stretches
    lie end to end from 0, in order, and the control's comes last.
    """

    chances: Floats
    """It is (arm, batch)."""
    uniforms: Floats

    @property
    def arms(self) -> Integers:
        is_before_end = self.uniforms < running_total(self.chances[1:])
        is_treated = is_before_end[-1]
        arms: Integers = is_treated.astype(np.intp)
        # A treated person moves up one arm for each treatment's stretch that their number is past.
        # Between flags, `a > b` is "a and not b" in one step.
        for is_before_this_end in is_before_end[:-1]:
            arms += is_treated > is_before_this_end
        return arms

    def spare(self, arms: Integers) -> Floats:
        """Give how far along its arm's stretch each number fell.

        That is a second uniform random number, unrelated to the arm, and always below 1.
        """
        control_last = np.roll(self.chances, -1, axis=0)
        ends_by_arm = np.roll(running_total(control_last), 1, axis=0)
        length = np.take_along_axis(self.chances, arms[None], axis=0)[0]
        end = np.take_along_axis(ends_by_arm, arms[None], axis=0)[0]
        share_along = 1 - safe_divide(end - self.uniforms, length)
        return np.clip(share_along, 0, 1 - 2**-53)


class AssignmentRule(ABC):
    """A rule gives a newcomer's chance of each arm. It holds no state and no random numbers.

    Its memory is `width` numbers for each group of each of its margins, all 0 at first. The caller
    stores them, and hands it those of the newcomer's groups as `memory`: (width, margin, batch).

    `targets` are the stage's probabilities, as (arm, batch). An arm whose target is 0 has been
    dropped, or has yet to be added.
    """

    capabilities: ClassVar[RuleCapabilities]
    remembers: ClassVar[bool] = True
    """If not, the chances are the targets: a stage can be drawn at once, and nothing is stored."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._arm_numbers = np.arange(len(design.arms))[:, None]

    @property
    def width(self) -> int:
        """How many numbers it remembers for each group."""
        return len(self._arm_numbers)

    @abstractmethod
    def margins(self) -> list[Margin]:
        """List the ways in which it sorts people into groups."""

    @abstractmethod
    def chances(self, targets: Floats, memory: Floats) -> Floats:
        """Give the newcomer's chances, as (arm, batch)."""

    @abstractmethod
    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        """Give the memory once the newcomers have these arms.

        `draws` is None if another system assigned them.
        """

    def _baseline_margins(self) -> list[Margin]:
        """Give one margin for each baseline variable that has levels, the site included."""
        return [(f"variable {position}",) for position in self.design.variables.with_levels]
