"""How a check of the audit trail fails, and how nearly two numbers must agree to pass it."""

import math

import numpy as np

from app.stats.arrays import Floats

_RELATIVE_TOLERANCE = 1e-8
_ABSOLUTE_TOLERANCE = 1e-6


class VerificationError(Exception):
    """A check has failed. The message names what differs, and gives away no arm or result."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise VerificationError(otherwise)


def is_close(stored: float, computed: float) -> bool:
    """Say whether two numbers differ by no more than another processor's rounding could explain."""
    return math.isclose(stored, computed, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE)


def are_close(stored: Floats, computed: Floats) -> bool:
    if stored.shape != computed.shape:
        return False
    return np.allclose(stored, computed, rtol=_RELATIVE_TOLERANCE, atol=_ABSOLUTE_TOLERANCE)


def is_same(stored: object, replayed: object) -> bool:
    """Say whether two values are equal, but for the digits of a number past the 15th.

    The first release read only that many from a PostgreSQL with `extra_float_digits` at 0, and
    wrote what it had read back into the tables and onto the trail.
    """
    if stored == replayed:
        return True
    if isinstance(stored, list) and isinstance(replayed, list):
        return len(stored) == len(replayed) and all(map(is_same, stored, replayed))
    are_numbers = isinstance(stored, float) and isinstance(replayed, float)
    return are_numbers and f"{stored:.15g}" == f"{replayed:.15g}"
