"""Each person gets the stage's probability, whatever came before."""

from app.stats.assignment.interface import AssignmentRule, Positions
from app.stats.core.arrays import Flags, Floats


class Coin(AssignmentRule):
    remembers = False

    def chance(self, strata: Positions) -> Floats:
        return self.targets[strata]

    def record(self, strata: Positions, treated: Flags | int) -> None:
        """A coin has no memory."""


RULE = Coin
