"""The rule `coin`: each person gets the stage's probabilities, whatever came before."""

from app.stats.arrays import Floats, Integers
from app.stats.assignment.interface import AssignmentRule, Draws, Margin
from app.stats.design.capabilities import RuleCapabilities


class Coin(AssignmentRule):
    capabilities = RuleCapabilities()
    remembers = False

    def margins(self) -> list[Margin]:
        return []

    def chances(self, targets: Floats, memory: Floats) -> Floats:
        return targets

    def after(self, targets: Floats, memory: Floats, arms: Integers, draws: Draws | None) -> Floats:
        return memory


RULE = Coin
