"""Seeds, the random number that decides each assignment, and how chances are written down."""

import hmac
import secrets
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from app.stats.arrays import Chances


class Draw(NamedTuple):
    """One participant's chance of each arm, and the random number that chose among them."""

    chances: Chances
    random_number: float

    @property
    def arm(self) -> int:
        """Give the arm that is drawn, as `Draws.arms` does but without numpy's overhead.

        The treatments' chances lie end to end from 0, and the control has what is left.
        """
        for arm, end in enumerate(accumulate(self.chances[1:]), 1):
            if self.random_number < end:
                return arm
        return 0


def new_seed() -> str:
    return secrets.token_hex(32)


def random_number(seed: str, purpose: int | str) -> float:
    """Give the first 53 bits of HMAC-SHA256(seed, purpose as text), as a number in [0, 1).

    An assignment's purpose is its sequence number.
    """
    mac = _keyed_hmac(seed).copy()
    mac.update(str(purpose).encode())
    return (int.from_bytes(mac.digest()[:8]) >> 11) / 2**53


@lru_cache(maxsize=16)
def _keyed_hmac(seed: str) -> hmac.HMAC:
    """Give an HMAC to copy. It is cached, since setting up the key takes longer than the hash."""
    return hmac.new(bytes.fromhex(seed), digestmod="sha256")


def to_columns(chances: Chances) -> tuple[float, Chances]:
    """Give a participant's `probability` and `chances` columns.

    The first is the chance of any arm but the control. The second has each arm's chance if there
    are more than two arms, and is otherwise empty.
    """
    if len(chances) == 2:
        return chances[1], ()
    # This adds up as `Draw.arm` does. From Python 3.12, `sum` could differ in the last bit.
    *_, any_treatment = accumulate(chances[1:])
    return min(any_treatment, 1.0), chances


def from_columns(probability: float, chances: Chances) -> Chances:
    return chances or (1 - probability, probability)


def to_trail(chances: Chances) -> float | list[float]:
    """Give the treatment's chance if there are two arms, and otherwise a list of each arm's."""
    return list(chances) if len(chances) > 2 else chances[1]


def from_trail(written: float | Sequence[float]) -> Chances:
    if isinstance(written, float | int):
        return (1 - written, written)
    return tuple(written)


def as_stored(chances: Chances) -> Chances:
    """Give the chances as they will be read back: of two arms, the control has what is left."""
    return from_trail(to_trail(chances))
