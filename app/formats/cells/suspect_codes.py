"""Numbers that other systems use for a missing value."""

from collections.abc import Set

_REPEATED = [int(digit * length) for digit in "6789" for length in range(3, 10)]
_BELOW_NINES = [10**length - step for length in range(3, 10) for step in (2, 3, 4)]
# Castor has -95 to -99; surveys have 999, 998 and 997 at any length.
_USUAL = {
    *range(-99, -94),
    *(-99.9, -99.99),
    *(sign * code for code in (*_REPEATED, *_BELOW_NINES, 999.9, 999.99) for sign in (1, -1)),
}
_ALSO_MEASUREMENTS = {-88, -77, -66, -9, -8, -7, 66, 77, 88, *range(95, 100), 99.9, 99.99}
_SMALL_NEGATIVES = set(range(-6, 0))
_ENOUGH_TO_SHOW_THE_SIGN = 5


def suspect_codes(values: Set[float]) -> list[float]:
    """A code such as 99 or -1 is suspect only where it stands apart from the other values."""
    suspects = {value for value in values if value in _USUAL}
    if others := values - _USUAL - _ALSO_MEASUREMENTS - _SMALL_NEGATIVES:
        low, high = min(others), max(others)
        lowest, highest = 0 if low >= 0 else 2 * low - high, max(0, 2 * high - low)
        suspects.update(v for v in values & _ALSO_MEASUREMENTS if not lowest <= v <= highest)
        if low >= 0 and len(others) >= _ENOUGH_TO_SHOW_THE_SIGN:
            suspects.update(values & _SMALL_NEGATIVES)
    return sorted(suspects)
