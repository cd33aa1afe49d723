"""Mistakes in a file, placed and worded for the person who has it open."""

import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NoReturn

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.limits import MAX_LISTED_ERRORS

_PLACE = ("file",)
_CHARACTERS_SHOWN = 80
_ROWS_SHOWN = 10
# This finds what `option_text` writes.
_OPTION_TEXT = re.compile(
    r"""`(?P<name>\w+)=(?P<value>[^`]*)` \(--[\w-]+ (?:'[^']*'|"'"|[^\s)'"])+\)"""
)


def option_text(name: str, value: str) -> str:
    """Show how to set an option, both in a request and on the command line."""
    flag = name.replace("_", "-")
    return f"`{name}={value}` (--{flag} {shlex.quote(value)})"


def reword_options(sentence: str, reword: Callable[[str, str], str]) -> str:
    """Replace each `option_text` in the sentence by what `reword` makes of its name and value."""
    return _OPTION_TEXT.sub(lambda match: reword(match["name"], match["value"]), sentence)


def excerpt(text: str) -> str:
    """Give as much of a cell as a message can quote, as a plain `str`."""
    if len(text) > _CHARACTERS_SHOWN:
        return text[:_CHARACTERS_SHOWN] + "..."
    return str(text)


def row_list(numbers: Sequence[int]) -> str:
    """List the first few row numbers, and count the rest."""
    shown = ", ".join(str(number) for number in numbers[:_ROWS_SHOWN])
    not_shown = len(numbers) - _ROWS_SHOWN
    return f"{shown} and {not_shown:,} more" if not_shown > 0 else shown


def mistake_in_file(detail: str) -> Mistake:
    return Mistake(_PLACE, detail)


def mistake_in_row(row: int, detail: str) -> Mistake:
    return Mistake(_PLACE, f"Row {row}: {detail}", row=row)


def mistake_in_cell(row: int, column: str, cell: str, detail: str) -> Mistake:
    value = excerpt(cell)
    contents = f"holds {value!r}" if value else "is blank"
    sentence = f"Row {row}, column {column!r} {contents}. {detail}"
    return Mistake(_PLACE, sentence, row=row, column=column, value=value)


def refuse_file(detail: str) -> NoReturn:
    raise InvalidInput([mistake_in_file(detail)])


class MistakeLog:
    """Keeps as many mistakes as a reply can list, and only counts the rest."""

    def __init__(self) -> None:
        self._listed: list[Mistake] = []
        self.count = 0

    def add(self, mistake: Mistake) -> None:
        if not self.is_full:
            self._listed.append(mistake)
        self.count += 1

    @property
    def is_full(self) -> bool:
        return self.count >= MAX_LISTED_ERRORS

    def __iter__(self) -> Iterator[Mistake]:
        return iter(self._listed)


def refuse_in_row_order(mistakes: Iterable[Mistake]) -> None:
    """Refuse the file if there are any mistakes. Those of the file as a whole come first."""
    refuse_mistakes(sorted(mistakes, key=lambda mistake: mistake.row or 0))
