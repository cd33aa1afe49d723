"""How a check of the trail says that something does not hold."""

import math


class Difference(Exception):
    """Its message names what differs, and gives away no arm or result."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Difference(otherwise)


def is_close(stored: float, computed: float) -> bool:
    """Within what another processor's rounding could explain."""
    return math.isclose(stored, computed, rel_tol=1e-8, abs_tol=1e-6)
