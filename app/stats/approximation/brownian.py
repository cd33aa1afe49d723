"""Brownian motions whose ends are settled first, so that designs differ by little but themselves.

A trial's power turns mostly on where its motions end. Those ends are spread evenly, and not at
random, and are the same for every design. The way there is a Brownian bridge.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from app.stats.arrays import Floats, safe_divide

# The multiples of these roots fill a cube evenly, as Richtmyer found. There is one for each arm.
_ROOTS_OF_PRIMES = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])


class Position(NamedTuple):
    time: Floats
    """It is (trial,)."""
    values: Floats
    """They are (arm, trial)."""


class BrownianMotions:
    """One standard motion for each arm of each trial, up to the time `end`."""

    def __init__(self, arms: int, trials: int, end: float) -> None:
        self._rng = np.random.default_rng(0)
        evenly_spread = np.outer(_ROOTS_OF_PRIMES[:arms], np.arange(1, trials + 1)) % 1
        self.start = Position(np.zeros(trials), np.zeros((arms, trials)))
        self.end = Position(np.full(trials, end), np.sqrt(end) * ndtri(evenly_spread))

    def advance(self, last: Position, time: Floats) -> Position:
        """Go on from the last position to this time, which is kept between it and the end."""
        time = np.clip(time, last.time, self.end.time)
        share = safe_divide(time - last.time, self.end.time - last.time)
        expected = last.values + share * (self.end.values - last.values)
        spread = np.sqrt(share * (self.end.time - time))
        return Position(time, expected + spread * self._rng.standard_normal(expected.shape))
