"""Seeds, and the random number that decides each assignment."""

import hmac
import secrets
from typing import NamedTuple

import numpy as np

from app.stats.assignment.interface import AssignmentRule
from app.stats.assignment.registry import rule_for
from app.stats.design.design import AllocationSpec


class Cell(NamedTuple):
    """A stratum in the open stage: its probability of treatment, and the rule's memory of it."""

    probability: float
    enrolled: int = 0
    treated: int = 0

    def rule(self, allocation: AllocationSpec) -> AssignmentRule:
        state = np.array(self, dtype=np.float64)[:, None]
        return rule_for(allocation)(allocation, state[0], state[1:])

    def after(self, allocation: AllocationSpec, arm: int) -> "Cell":
        rule = self.rule(allocation)
        rule.record(0, arm)
        return Cell(self.probability, *map(int, rule.memory[:, 0]))


class Draw(NamedTuple):
    probability: float
    random_number: float

    @property
    def arm(self) -> int:
        return int(self.random_number < self.probability)


def new_seed() -> str:
    return secrets.token_hex(32)


def random_number(seed: str, sequence: int) -> float:
    """The first 53 bits of HMAC-SHA256(seed, sequence in decimal), as a number in [0, 1)."""
    mac = hmac.digest(bytes.fromhex(seed), str(sequence).encode(), "sha256")
    return (int.from_bytes(mac[:8]) >> 11) / 2**53


def draw(allocation: AllocationSpec, cell: Cell, seed: str, sequence: int) -> Draw:
    return Draw(float(cell.rule(allocation).chance(0)), random_number(seed, sequence))
