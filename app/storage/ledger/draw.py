"""Seeds, and the random number that decides each assignment."""

import hmac
import secrets
from typing import NamedTuple

import numpy as np

from app.stats.assignment.dbcd import treatment_chance
from app.stats.design.design import AllocationSpec


class Cell(NamedTuple):
    """A stratum in the open stage: its probability of treatment, and its people so far."""

    probability: float
    enrolled: int = 0
    treated: int = 0

    def after(self, arm: int) -> "Cell":
        return Cell(self.probability, self.enrolled + 1, self.treated + arm)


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
    chance = treatment_chance(allocation, *(np.array(float(part)) for part in cell))
    return Draw(float(chance), random_number(seed, sequence))
