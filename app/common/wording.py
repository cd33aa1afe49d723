"""Numbers and counts as people read them, in sentences, tables and the terminal."""

from collections.abc import Iterable
from math import floor, log10

ABSENT = "\N{EN DASH}"
STAGE_CLOSINGS = {
    "when_full": "When it is full",
    "manual": "By hand",
    "calendar": "By the calendar",
}
_SMALLEST_P_SHOWN = 0.001
_MAX_DIGITS = 9


def fixed(number: float | None, decimals: int = 0) -> str:
    """Write a number with this many decimals, and with commas between its thousands."""
    return ABSENT if number is None else f"{number:z,.{decimals}f}"


def percent(share: float | None, decimals: int = 1) -> str:
    """Write a share, such as 0.25, as a percentage."""
    return ABSENT if share is None else f"{_without_float_noise(share):z.{decimals}%}"


def significant(number: float | None, digits: int = 3) -> str:
    """Write a number for a table's column, to this many significant digits.

    Trailing zeros are kept, and only extreme sizes get an exponent.
    """
    if not number:
        return fixed(number)
    if not 1e-5 <= abs(number) < 1e12:
        return f"{number:.{digits - 1}e}"
    return fixed(number, decimals_for(number, digits))


def figure(number: float | None, digits: int = 3) -> str:
    """Write a number for a sentence: this many significant digits at most, no trailing zeros."""
    if number is None:
        return "unknown"
    rounded = _round_significant(number, digits)
    if 1_000 <= abs(rounded) < 1e9:
        return fixed(rounded, decimals_for(rounded, digits))
    return f"{rounded:z.{digits}g}"


def digits_to_tell_apart(number: float | None, threshold: float | None, least: int = 3) -> int:
    """Count the significant digits that show on which side of a threshold a number lies."""
    if number is None or threshold is None or number == threshold:
        return least
    for digits in range(least, _MAX_DIGITS):
        # Tables and sentences may round a tie differently, and both must be clear of it.
        roundings = (_round_significant(number, digits), float(f"{number:.{digits}g}"))
        if all(_is_on_same_side(rounded, number, threshold) for rounded in roundings):
            return digits
    return _MAX_DIGITS


def decimals_to_tell_apart(first: float, second: float, least: int = 2) -> int:
    """Count the decimals that show which is the larger of two numbers that are both rounded."""
    for decimals in range(least, _MAX_DIGITS):
        if fixed(first, decimals) != fixed(second, decimals):
            return decimals
    return least


def decimals_for(number: float, digits: int) -> int:
    """Count the decimals that show this many significant digits of a number that is not 0."""
    return max(digits - 1 - floor(log10(abs(number))), 0)


def p_figure(p_value: float | None, digits: int = 2, *, alpha: float | None = None) -> str:
    """Write a p-value for a table's column, with enough digits to show its side of `alpha`."""
    if p_value is None:
        return ABSENT
    smallest = min(_SMALLEST_P_SHOWN, alpha or _SMALLEST_P_SHOWN)
    if p_value < smallest:
        return f"< {smallest:g}"
    needed_digits = digits_to_tell_apart(p_value, alpha, least=digits)
    return f"{_without_float_noise(p_value):#.{needed_digits}g}"


def p_phrase(p_value: float, *, alpha: float | None = None) -> str:
    """Write "p = 0.03" or "p < 0.001", with the digits of `p_figure` but no trailing zeros."""
    shown = p_figure(p_value, alpha=alpha)
    if shown.startswith("<"):
        return f"p {shown}"
    return f"p = {float(shown):.{_MAX_DIGITS}g}"


def counted(number: int, one: str, many: str | None = None) -> str:
    """Write a count with its noun, such as "1 kit" or "2 kits". `many` is an irregular plural."""
    plural = many or f"{one}s"
    noun = one if number == 1 else plural
    return f"{number:,} {noun}"


def listed(parts: Iterable[str], last_word: str = "and") -> str:
    """Join one or more parts as "a, b and c".

    If an earlier part holds a comma or an "and" of its own, a comma comes before the last too.
    """
    *others, last = parts
    if not others:
        return last
    needs_comma = any("," in part or " and " in part for part in others)
    comma = "," if needs_comma else ""
    return f"{', '.join(others)}{comma} {last_word} {last}"


def _is_on_same_side(rounded: float, number: float, threshold: float) -> bool:
    """Say whether a rounded number is still clear of the threshold, on the number's own side."""
    return rounded != threshold and (rounded < threshold) == (number < threshold)


def _round_significant(number: float, digits: int) -> float:
    return float(f"{_without_float_noise(number):.{digits}g}")


def _without_float_noise(number: float) -> float:
    """Round to nine significant digits, ahead of any coarser rounding.

    Ratios of counts often fall on a rounding tie, which a processor's last bit must not tip.
    """
    return float(f"{number:.9g}")
