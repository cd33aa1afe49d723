"""Reads cells that hold one of a few names: an arm, a level, a yes or a no."""

import re
from collections.abc import Iterator, Mapping, Sequence

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.formats.cells.kinds import BadCell, FormattedCell
from app.formats.cells.mistakes import excerpt, option_text
from app.formats.cells.options import FileOptions, possible_splits, split_after_name
from app.stats.outcomes.binary import YES_AND_NO

YES_OR_NO = {word: bool(value) for word, value in YES_AND_NO.items()}
_FULL_WIDTH_OFFSET = 0xFEE0
# Word processors and East Asian keyboards have their own minus signs, spaces and digits.
TYPOGRAPHY_TO_ASCII = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63", "-")
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | {"\u2019": "'"}
    | {chr(ord(character) + _FULL_WIDTH_OFFSET): character for character in "0123456789+-.,"}
)
# 1.000 is left alone, as it may be a thousand.
_WHOLE_WITH_DECIMALS = re.compile(r"(?!-?[1-9][0-9]{0,2}[.,]000$)(-?[0-9]+|)[.,]0+")
_SMALL_NUMBER = re.compile(r"\+?[0-9]{1,9}([.,][0-9]*)?(e[-+]?[0-9]{1,2})?")
_WORD_SEPARATORS = re.compile(r"[\s_.\-\u200b\ufeff]+")
_ALWAYS_MISSING = ("NA", "N/A")


def code_key(text: str) -> str:
    """Give the form in which codes are compared.

    Case and typography do not count, and nor do a whole number's decimals: R and pandas write the
    code 1 as 1.0, and SPSS writes 0 as .00.
    """
    key = fold(text)
    if not key.isascii():
        key = key.translate(TYPOGRAPHY_TO_ASCII)
    if "." in key or "," in key:
        whole_number = _WHOLE_WITH_DECIMALS.fullmatch(key)
        if whole_number:
            return whole_number[1] or "0"
    return key


def loose_key(words: str) -> str:
    """Give a form in which `Record ID` and `record_id` are the same words."""
    return _WORD_SEPARATORS.sub("", fold(words))


def yes_or_no(cell: str, missing: set[str]) -> bool | None:
    """Read a yes or a no, or give None for one of the `missing` codes."""
    key = code_key(cell)
    if key not in YES_OR_NO and key not in missing:
        raise BadCell("Give true or false.")
    return YES_OR_NO.get(key)


def small_whole_number(cell: str) -> int | None:
    """Read a stage, a delay or a code, where 1.000 and 1E+00 can only be 1.

    Give None if the cell holds anything but a whole number that is not negative.
    """
    key = code_key(cell)
    if not _SMALL_NUMBER.fullmatch(key):
        return None
    number = float(key.replace(",", "."))
    return int(number) if number.is_integer() else None


def missing_codes(options: FileOptions) -> set[str]:
    """Give the `code_key` of each code that stands for a missing value."""
    return {code_key(code) for code in (*_ALWAYS_MISSING, *options.missing)}


def read_codes(
    options: FileOptions, names_by_column: Mapping[str, Sequence[str] | None]
) -> dict[str, dict[str, int]]:
    """Read the option `code`: for each column, the position of the name that each code stands for.

    The codes of a column whose names are None are passed over unread.
    """
    codes: dict[str, dict[str, int]] = {column: {} for column in names_by_column}
    mistakes = []
    for position, text in enumerate(options.code):
        problem = _add_code(text, names_by_column, codes)
        if problem:
            mistakes.append(Mistake(("code", position), problem))
    refuse_mistakes(mistakes)
    return codes


def _add_code(
    text: str, names_by_column: Mapping[str, Sequence[str] | None], codes: dict[str, dict[str, int]]
) -> str | None:
    """Add one `NAME:CODE=MEANING` to `codes`, or say what is wrong with it."""
    parts = split_after_name(text, ":", names_by_column)
    if parts is None:
        return f"Write NAME:CODE=MEANING, where NAME is one of: {choices(list(names_by_column))}."
    column, code_and_meaning = parts
    names = names_by_column[column]
    if names is None:
        return None
    positions = _positions_by_name(names)
    for code, meaning in possible_splits(code_and_meaning, "="):
        position = positions.get(fold(meaning))
        if not code or position is None:
            continue
        first_position = codes[column].setdefault(code_key(code), position)
        if first_position != position:
            return f"The code {code!r} is given two meanings; give it one."
        return None
    if not names:
        return "This type of outcome has no codes. For one that means no outcome, use `missing`."
    return f"Write {column}:CODE=MEANING, where MEANING is one of: {choices(names)}."


def _positions_by_name(names: Sequence[str]) -> dict[str, int]:
    return {fold(name): position for position, name in enumerate(names)}


class NameReader:
    """Reads a cell as a position in a list of names, or as None if it holds a missing code."""

    def __init__(
        self, column: str, names: Sequence[str], codes: Mapping[str, int], missing: set[str]
    ) -> None:
        self._column = column
        self._by_code = codes
        self._by_name = _positions_by_name(names)
        self._missing = missing
        self.advice = f"Use one of: {choices(names)}"

    def __call__(self, cell: str) -> int | None:
        key = code_key(cell)
        position = self._by_code.get(key)
        if position is None:
            position = self._by_name.get(fold(cell))
        if position is None:
            position = self._by_name.get(key)
        if position is not None:
            return position
        if key in self._missing:
            return None
        for spelling in _other_spellings(cell):
            if spelling in self._by_code:
                return self._by_code[spelling]
            if spelling in self._by_name:
                return self._by_name[spelling]
        example = option_text("code", f"{self._column}:{excerpt(cell)}=NAME")
        raise BadCell(f"{self.advice}; or say which this stands for with {example}.")


def _other_spellings(cell: str) -> Iterator[str]:
    """Yield the cell as a workbook shows it, and then as a plain whole number."""
    if isinstance(cell, FormattedCell):
        shown = cell.shown()
        if shown:
            yield fold(shown)
    number = small_whole_number(cell)
    if number is not None and not cell.isdecimal():
        yield str(number)
