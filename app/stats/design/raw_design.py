"""Reading a design that has not been validated, and may have any shape."""

from math import gcd

from app.common.limits import MAX_ARMS
from app.common.requests.model import peek, peek_list
from app.stats.design.capabilities import Raw

# A part that is this large is left to the field's own check.
_TOO_LARGE_A_PART = 1e9


def lowest_terms(parts: list[int]) -> list[int]:
    common = gcd(*parts)
    return [part // common for part in parts]


def arm_names(raw: Raw) -> list[str]:
    return [arm for arm in peek_list(raw, "arms") if isinstance(arm, str)]


def ratio_parts(raw: Raw) -> list[int]:
    """Give the ratio in its lowest terms and in any order, or nothing if it cannot be read."""
    arm_count = len(arm_names(raw))
    if not 2 <= arm_count <= MAX_ARMS:
        return []
    ratio = peek(raw, "allocation", "ratio")
    if not isinstance(ratio, dict):
        return [1] * arm_count
    parts = list(ratio.values())
    if len(parts) != arm_count or not all(_is_usable_part(part) for part in parts):
        return []
    return lowest_terms([int(part) for part in parts])


def _is_usable_part(part: object) -> bool:
    return isinstance(part, int | float) and 1 <= part < _TOO_LARGE_A_PART and part % 1 == 0
