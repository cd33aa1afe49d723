"""Seeds, the random number that decides each assignment, and how chances are written down."""

import hmac
import secrets
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from app.stats.arrays import Chances


class Draw(NamedTuple):
    chances: Chances
    random_number: float

    @property
    def arm(self) -> int:
        """The same as `Draws.arms`, without numpy's overhead."""
        for arm, end in enumerate(accumulate(self.chances[1:]), 1):
            if self.random_number < end:
                return arm
        return 0


def new_seed() -> str:
    return secrets.token_hex(32)


def random_number(seed: str, purpose: int | str) -> float:
    """The first 53 bits of HMAC-SHA256(seed, purpose as text), as a number in [0, 1).

    An assignment's purpose is its sequence number.
    """
    mac = _keyed(seed).copy()
    mac.update(str(purpose).encode())
    return (int.from_bytes(mac.digest()[:8]) >> 11) / 2**53


@lru_cache(maxsize=16)
def _keyed(seed: str) -> hmac.HMAC:
    """Setting up the key takes longer than the hash."""
    return hmac.new(bytes.fromhex(seed), digestmod="sha256")


def to_columns(chances: Chances) -> tuple[float, Chances]:
    """The chance of any arm but the control; and with several arms, each one's."""
    if len(chances) == 2:
        return chances[1], ()
    *_, treated = accumulate(chances[1:])
    return min(treated, 1.0), chances


def from_columns(probability: float, chances: Chances) -> Chances:
    return chances or (1 - probability, probability)


def to_trail(chances: Chances) -> float | list[float]:
    """With two arms the treatment's chance, and with more a list of each arm's."""
    return list(chances) if len(chances) > 2 else chances[1]


def from_trail(written: float | Sequence[float]) -> Chances:
    return (1 - written, written) if isinstance(written, float | int) else tuple(written)


def as_stored(chances: Chances) -> Chances:
    """As they will be read back: with two arms, the control has just what is left."""
    return from_trail(to_trail(chances))
