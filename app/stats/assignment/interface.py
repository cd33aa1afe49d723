"""All that a live trial, a replay and a simulation ask of an assignment rule."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from app.stats.core.arrays import Flags, Floats, Integers
from app.stats.design.design import AllocationSpec

Positions = int | slice | Integers
"""Which strata each take one person; none may stand twice."""


class AssignmentRule(ABC):
    """One stage's assignments, for a batch of trials. It holds no random numbers.

    A rule's whole state is `targets` and `memory`, so it can be stored and taken up again.
    """

    remembers: ClassVar[bool]
    """If not, the chances never move: a stage can be drawn at once, and nothing need be stored."""

    def __init__(
        self, allocation: AllocationSpec, targets: Floats, memory: Floats | None = None
    ) -> None:
        self._allocation = allocation
        self.targets = targets
        """(stratum, ...): the stage's probabilities of treatment."""
        self.memory = np.zeros((2, *targets.shape)) if memory is None else memory
        """(2, stratum, ...): the people so far, and those of them on treatment."""

    @abstractmethod
    def chance(self, strata: Positions) -> Floats:
        """The next person's chance of treatment. It is never 0 or 1."""

    @abstractmethod
    def record(self, strata: Positions, treated: Flags | int) -> None:
        """Take note of the arm that each got, whoever drew it."""
