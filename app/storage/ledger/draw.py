"""Seeds, the random number that decides each assignment, and how chances are written down."""

import hmac
import secrets
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from app.stats.assignment.interface import Draws
from app.stats.core.arrays import Chances


class Draw(NamedTuple):
    chances: Chances
    random_number: float

    @property
    def arm(self) -> int:
        """The same as `as_batch().arms`, without numpy's overhead."""
        ends = enumerate(accumulate(self.chances[1:]), 1)
        return next((arm for arm, end in ends if self.random_number < end), 0)

    def as_batch(self) -> Draws:
        return Draws(np.array(self.chances)[:, None], np.array([self.random_number]))


def new_seed() -> str:
    return secrets.token_hex(32)


def random_number(seed: str, purpose: int | str) -> float:
    """The first 53 bits of HMAC-SHA256(seed, purpose as text), as a number in [0, 1).

    An assignment's purpose is its sequence number.
    """
    mac = hmac.digest(bytes.fromhex(seed), str(purpose).encode(), "sha256")
    return (int.from_bytes(mac[:8]) >> 11) / 2**53


def to_columns(chances: Chances) -> tuple[float, Chances]:
    """The chance of any arm but the control; and with several arms, each one's."""
    *_, treated = accumulate(chances[1:])
    return min(treated, 1.0), chances if len(chances) > 2 else ()


def from_columns(probability: float, chances: Chances) -> Chances:
    return chances or (1 - probability, probability)


def to_trail(chances: Chances) -> float | list[float]:
    """With two arms the treatment's chance, and with more a list of each arm's."""
    return list(chances) if len(chances) > 2 else chances[1]


def from_trail(written: float | Sequence[float]) -> Chances:
    return tuple(written) if isinstance(written, Sequence) else (1 - written, written)


def as_stored(chances: Chances) -> Chances:
    """As they will be read back: with two arms, the control has just what is left."""
    return from_trail(to_trail(chances))
