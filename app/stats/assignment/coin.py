"""Each person gets the stage's probabilities, whatever came before."""

from app.stats.assignment.interface import AssignmentRule, Draws, Margin
from app.stats.core.arrays import Floats, Integers


class Coin(AssignmentRule):
    remembers = False

    def margins(self) -> list[Margin]:
        return []

    def chances(self, targets: Floats, memory: Floats) -> Floats:
        return targets

    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        return memory


RULE = Coin
