"""Reading a design that has not been validated, and may have any shape."""

from math import gcd

from app.common.limits import MAX_ARMS
from app.common.requests.model import peek, peek_list
from app.stats.design.capabilities import Raw


def lowest_terms(parts: list[int]) -> list[int]:
    common = gcd(*parts)
    return [part // common for part in parts]


def arm_names(raw: Raw) -> list[str]:
    return [arm for arm in peek_list(raw, "arms") if isinstance(arm, str)]


def ratio_parts(raw: Raw) -> list[int]:
    """The ratio in its lowest terms and in any order; empty if it cannot be read."""
    ratio, arms = peek(raw, "allocation", "ratio"), len(arm_names(raw))
    given = list(ratio.values()) if isinstance(ratio, dict) else [1] * arms
    whole = [int(x) for x in given if isinstance(x, int | float) and 1 <= x < 1e9 and x % 1 == 0]
    return lowest_terms(whole) if 2 <= len(whole) == len(given) == arms <= MAX_ARMS else []
