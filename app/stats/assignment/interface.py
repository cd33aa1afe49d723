"""All that a live trial, a replay and a simulation ask of an assignment rule."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from app.stats.arrays import Floats, Integers, running_total, safe_divide
from app.stats.design.capabilities import RuleCapabilities
from app.stats.design.design import Design

Margin = tuple[str, ...]
"""A way to sort people into groups: by `stage`, `stratum`, `factor N` or `variable N` together."""


class Draws(NamedTuple):
    """The treatments' chances lie end to end from 0, in order, and the control's comes last."""

    chances: Floats
    """(arm, batch)"""
    uniforms: Floats

    @property
    def arms(self) -> Integers:
        before = self.uniforms < running_total(self.chances[1:])
        arms: Integers = before[-1].astype(np.intp)
        for earlier in before[:-1]:
            arms += before[-1] > earlier
        return arms

    def spare(self, arms: Integers) -> Floats:
        """Where in its arm's stretch each number fell: a second uniform, unrelated to the arm."""
        ends = np.roll(running_total(np.roll(self.chances, -1, axis=0)), 1, axis=0)
        chance, end = (np.take_along_axis(x, arms[None], 0)[0] for x in (self.chances, ends))
        return np.clip(1 - safe_divide(end - self.uniforms, chance), 0, 1 - 2**-53)


class AssignmentRule(ABC):
    """A rule holds no state and no random numbers. It keeps `width` numbers for each group of each
    of its margins, all 0 at first, and is handed those of the newcomer's groups.

    `targets` are the stage's probabilities, as (arm, batch), and an arm whose target is 0 has been
    dropped. `memory` is (width, margin, batch).
    """

    capabilities: ClassVar[RuleCapabilities]
    remembers: ClassVar[bool] = True
    """If not, the chances are the targets: a stage can be drawn at once, and nothing is stored."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._arms = np.arange(len(design.arms))[:, None]

    @property
    def width(self) -> int:
        return len(self._arms)

    @abstractmethod
    def margins(self) -> list[Margin]: ...

    @abstractmethod
    def chances(self, targets: Floats, memory: Floats) -> Floats:
        """(arm, batch): the newcomer's."""

    @abstractmethod
    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        """The memory once they have these arms. `draws` is None if another system gave them."""

    def _variables(self) -> list[Margin]:
        return [(f"variable {at}",) for at in self.design.variables.with_levels]
