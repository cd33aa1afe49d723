"""Finds the numbers in a column that other systems use for a missing value."""

from collections.abc import Set

_CODE_LENGTHS = range(3, 10)
# Castor has -95 to -99.
_NEGATIVE_CODES = {*range(-99, -94), -99.9, -99.99}
_ALSO_MEASUREMENTS = {-88, -77, -66, -9, -8, -7, 66, 77, 88, *range(95, 100), 99.9, 99.99}
_SMALL_NEGATIVES = set(range(-6, 0))
_ENOUGH_TO_SHOW_THE_SIGN = 5


def _long_codes() -> set[float]:
    """Give the codes that surveys have at any length and with either sign, such as 888 and 998."""
    codes = {999.9, 999.99}
    for length in _CODE_LENGTHS:
        codes.update(int(digit * length) for digit in "6789")
        all_nines = int("9" * length)
        codes.update(all_nines - step for step in (1, 2, 3))
    return codes | {-code for code in codes}


_ALWAYS_SUSPECT = _NEGATIVE_CODES | _long_codes()


def suspect_codes(values: Set[float]) -> list[float]:
    """List the values that may be codes for a missing value, from the lowest.

    A code such as 99 or -1 is suspect only where it stands apart from the other values.
    """
    suspects = {value for value in values if value in _ALWAYS_SUSPECT}
    measurements = values - _ALWAYS_SUSPECT - _ALSO_MEASUREMENTS - _SMALL_NEGATIVES
    if not measurements:
        return sorted(suspects)
    low = min(measurements)
    high = max(measurements)
    # A value is plausible within one more range of the measurements, or between them and zero.
    # Where none is negative, no negative value is plausible.
    least_plausible = 0 if low >= 0 else 2 * low - high
    most_plausible = max(0, 2 * high - low)
    for value in values & _ALSO_MEASUREMENTS:
        if not least_plausible <= value <= most_plausible:
            suspects.add(value)
    if low >= 0 and len(measurements) >= _ENOUGH_TO_SHOW_THE_SIGN:
        suspects.update(values & _SMALL_NEGATIVES)
    return sorted(suspects)
