"""Whether a stored result is the one that we compute, allowing for another processor's rounding."""

import math
import re

from app.common.errors import Mistake, Place

_DECIMAL = re.compile(r"(-?\d+\.\d+)")


class Difference(Exception):
    """Something that does not hold. The message names it, and gives away no arm or result."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Difference(otherwise)


def require_close(stored: object, computed: object, what: str) -> None:
    if (place := _first_difference(stored, computed, ())) is not None:
        where = f" at {Mistake(place, '').field}" if place else ""
        raise Difference(f"{what} differs from the recomputed one{where}")


def _first_difference(stored: object, computed: object, place: Place) -> Place | None:
    if isinstance(stored, dict) and isinstance(computed, dict):
        for name in sorted(stored.keys() ^ computed.keys()):
            return (*place, name)
        parts = [(stored[name], computed[name], name) for name in computed]
    elif isinstance(stored, list) and isinstance(computed, list) and len(stored) == len(computed):
        parts = list(zip(stored, computed, range(len(stored)), strict=True))
    else:
        return None if _alike(stored, computed) else place
    found = (_first_difference(left, right, (*place, step)) for left, right, step in parts)
    return next((where for where in found if where is not None), None)


def _alike(stored: object, computed: object) -> bool:
    if isinstance(stored, float) and isinstance(computed, float):
        return math.isclose(stored, computed, rel_tol=1e-8, abs_tol=1e-6)
    if isinstance(stored, str) and isinstance(computed, str) and stored != computed:
        return _same_sentence(stored, computed)
    return type(stored) is type(computed) and stored == computed


def _same_sentence(stored: str, computed: str) -> bool:
    """The same words, with decimals that differ by at most one in their last digit."""
    left, right = _DECIMAL.split(stored), _DECIMAL.split(computed)
    return (
        " " in stored
        and left[::2] == right[::2]
        and all(
            abs(float(a) - float(b)) < 1.5 * 10 ** -len(b.partition(".")[2])
            for a, b in zip(left[1::2], right[1::2], strict=True)
        )
    )
