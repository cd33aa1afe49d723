"""Numbers and counts as people read them, in sentences, tables and the terminal."""

from collections.abc import Iterable
from math import floor, log10

ABSENT = "\N{EN DASH}"
STAGE_CLOSINGS = {
    "when_full": "When it is full",
    "manual": "By hand",
    "calendar": "By the calendar",
}
_SMALLEST_P = 0.001


def fixed(number: float | None, decimals: int = 0) -> str:
    return ABSENT if number is None else f"{number:z,.{decimals}f}"


def percent(share: float | None, decimals: int = 1) -> str:
    return ABSENT if share is None else f"{_steadied(share):z.{decimals}%}"


def significant(number: float | None, digits: int = 3) -> str:
    """For a column: trailing zeros are kept, and only extreme sizes get an exponent."""
    if not number:
        return fixed(number)
    if not 1e-5 <= abs(number) < 1e12:
        return f"{number:.{digits - 1}e}"
    return fixed(number, decimals_for(number, digits))


def figure(number: float | None) -> str:
    """For a sentence: three significant digits at most, with no trailing zeros."""
    if number is None:
        return "unknown"
    rounded = float(f"{_steadied(number):.3g}")
    return fixed(rounded) if 1_000 <= abs(rounded) < 1e9 else f"{rounded:z.3g}"


def decimals_for(number: float, digits: int) -> int:
    """The decimals that show this many significant digits of a number that is not 0."""
    return max(digits - 1 - floor(log10(abs(number))), 0)


def p_figure(p_value: float | None, digits: int = 2) -> str:
    if p_value is None:
        return ABSENT
    return f"< {_SMALLEST_P}" if p_value < _SMALLEST_P else f"{_steadied(p_value):#.{digits}g}"


def p_phrase(p_value: float) -> str:
    shown = p_figure(p_value)
    return f"p {shown}" if p_value < _SMALLEST_P else f"p = {float(shown):g}"


def counted(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def listed(parts: Iterable[str], last_word: str = "and") -> str:
    """Parts that hold a comma or an "and" of their own get a comma before the last."""
    *others, last = parts
    comma = "," * any("," in part or " and " in part for part in others)
    return f"{', '.join(others)}{comma} {last_word} {last}" if others else last


def _steadied(number: float) -> float:
    """Ratios of counts often fall on a rounding tie, which a processor's last bit must not tip."""
    return float(f"{number:.9g}")
