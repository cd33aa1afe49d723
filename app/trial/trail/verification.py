"""How a check of the trail says that something does not hold."""

import math

import numpy as np

from app.stats.arrays import Floats

_RELATIVE, _ABSOLUTE = 1e-8, 1e-6


class VerificationError(Exception):
    """Its message names what differs, and gives away no arm or result."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise VerificationError(otherwise)


def is_close(stored: float, computed: float) -> bool:
    """Within what another processor's rounding could explain."""
    return math.isclose(stored, computed, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)


def are_close(stored: Floats, computed: Floats) -> bool:
    return stored.shape == computed.shape and np.allclose(stored, computed, _RELATIVE, _ABSOLUTE)


def is_same(stored: object, replayed: object) -> bool:
    """Equal, but for the digits of a number past the 15th.

    The first release read only that many from a PostgreSQL with `extra_float_digits` at 0, and
    wrote what it had read back into the tables and onto the trail.
    """
    if stored == replayed:
        return True
    if isinstance(stored, list) and isinstance(replayed, list):
        return len(stored) == len(replayed) and all(map(is_same, stored, replayed))
    are_numbers = isinstance(stored, float) and isinstance(replayed, float)
    return are_numbers and f"{stored:.15g}" == f"{replayed:.15g}"
