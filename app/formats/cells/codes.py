"""Cells that hold one of a few names: an arm, a level, a yes or a no."""

import re
from collections.abc import Iterator, Mapping, Sequence

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.formats.cells.kinds import BadCell, FormattedCell
from app.formats.cells.mistakes import excerpt, option
from app.formats.cells.options import FileOptions, named_part, splits
from app.stats.outcomes.binary import Binary

YES_OR_NO = {word: bool(value) for word, value in Binary.cell_words.items()}
# Word processors and East Asian keyboards have their own minus signs, spaces and digits.
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63", "-")
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | {"\u2019": "'"}
    | {chr(ord(character) + 0xFEE0): character for character in "0123456789+-.,"}
)
# 1.000 is left alone, as it may be a thousand.
_WHOLE_WITH_DECIMALS = re.compile(r"(?!-?[1-9][0-9]{0,2}[.,]000$)(-?[0-9]+|)[.,]0+")
_SMALL_NUMBER = re.compile(r"\+?[0-9]{1,9}([.,][0-9]*)?(e[-+]?[0-9]{1,2})?")
_GAPS = re.compile(r"[\s_.\-\u200b\ufeff]+")
_ALWAYS_MISSING = ("NA", "N/A")


def code_key(text: str) -> str:
    """What is compared. R and pandas write the code 1 as 1.0, and SPSS writes 0 as .00."""
    key = fold(text)
    if not key.isascii():
        key = key.translate(TYPOGRAPHY)
    whole = _WHOLE_WITH_DECIMALS.fullmatch(key) if "." in key or "," in key else None
    return (whole[1] or "0") if whole else key


def yes_or_no(cell: str, missing: set[str]) -> bool | None:
    key = code_key(cell)
    if key not in YES_OR_NO and key not in missing:
        raise BadCell("Give true or false.")
    return YES_OR_NO.get(key)


def small_whole(cell: str) -> int | None:
    """For a stage, a delay or a code, where 1.000 and 1E+00 can only be 1."""
    key = code_key(cell)
    if not _SMALL_NUMBER.fullmatch(key):
        return None
    number = float(key.replace(",", "."))
    return int(number) if number.is_integer() else None


def loosely(words: str) -> str:
    """`Record ID` and `record_id` are the same words."""
    return _GAPS.sub("", fold(words))


def missing_codes(options: FileOptions) -> set[str]:
    return set(map(code_key, (*_ALWAYS_MISSING, *options.missing)))


def read_codes(
    options: FileOptions, names: Mapping[str, Sequence[str] | None]
) -> dict[str, dict[str, int]]:
    """For each column, the position in its names that each code stands for.

    The codes of a column whose names are None are passed over unread.
    """
    codes: dict[str, dict[str, int]] = {column: {} for column in names}
    mistakes = []
    for position, text in enumerate(options.code):
        if detail := _add_code(text, names, codes):
            mistakes.append(Mistake(("code", position), detail))
    refuse_mistakes(mistakes)
    return codes


def _add_code(
    text: str, names: Mapping[str, Sequence[str] | None], codes: dict[str, dict[str, int]]
) -> str | None:
    if (named := named_part(text, ":", names)) is None:
        return f"Write NAME:CODE=MEANING, where NAME is one of: {choices(list(names))}."
    column, rest = named
    if (allowed := names[column]) is None:
        return None
    numbers = {fold(name): number for number, name in enumerate(allowed)}
    for code, meaning in splits(rest, "="):
        if code and (number := numbers.get(fold(meaning))) is not None:
            if codes[column].setdefault(code_key(code), number) != number:
                return f"The code {code!r} is given two meanings; give it one."
            return None
    if not allowed:
        return "Only a binary outcome has codes. For one that means no outcome, use `missing`."
    return f"Write {column}:CODE=MEANING, where MEANING is one of: {choices(allowed)}."


class Names:
    """Reads a cell as a position in a list of names."""

    def __init__(
        self, column: str, names: Sequence[str], codes: Mapping[str, int], missing: set[str]
    ) -> None:
        self._column, self._names, self._codes, self._missing = column, names, codes, missing
        self._numbers = {fold(name): number for number, name in enumerate(names)}
        self.allowed = f"Use one of: {choices(names)}"

    def __call__(self, cell: str) -> int | None:
        key = code_key(cell)
        for number in (self._codes.get(key), self._numbers.get(fold(cell)), self._numbers.get(key)):
            if number is not None:
                return number
        if key in self._missing:
            return None
        for other in _other_spellings(cell):
            if (number := self._codes.get(other, self._numbers.get(other))) is not None:
                return number
        example = option("code", f"{self._column}:{excerpt(cell)}=NAME")
        raise BadCell(f"{self.allowed}; or say which this stands for with {example}.")


def _other_spellings(cell: str) -> Iterator[str]:
    if isinstance(cell, FormattedCell) and (shown := cell.shown()):
        yield fold(shown)
    if (whole := small_whole(cell)) is not None and not cell.isdecimal():
        yield str(whole)
