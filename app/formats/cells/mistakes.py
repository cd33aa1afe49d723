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
_OPTION = re.compile(r"""`(\w+)=([^`]*)` \(--[\w-]+ (?:'[^']*'|"'"|[^\s)'"])+\)""")


def option(name: str, value: str) -> str:
    """An option as it is written in a request, and on the command line."""
    return f"`{name}={value}` (--{name.replace('_', '-')} {shlex.quote(value)})"


def with_options_as(sentence: str, worded: Callable[[str, str], str]) -> str:
    """With each `option` in it put in other words, which are made from its name and value."""
    return _OPTION.sub(lambda found: worded(found[1], found[2]), sentence)


def excerpt(text: str) -> str:
    return text[:_CHARACTERS_SHOWN] + "..." if len(text) > _CHARACTERS_SHOWN else str(text)


def row_list(numbers: Sequence[int]) -> str:
    shown, hidden = ", ".join(map(str, numbers[:_ROWS_SHOWN])), len(numbers) - _ROWS_SHOWN
    return f"{shown} and {hidden:,} more" if hidden > 0 else shown


def in_file(detail: str) -> Mistake:
    return Mistake(_PLACE, detail)


def in_row(row: int, detail: str) -> Mistake:
    return Mistake(_PLACE, f"Row {row}: {detail}", row=row)


def in_cell(row: int, column: str, cell: str, detail: str) -> Mistake:
    value = excerpt(cell)
    holds = f"holds {value!r}" if value else "is blank"
    sentence = f"Row {row}, column {column!r} {holds}. {detail}"
    return Mistake(_PLACE, sentence, row=row, column=column, value=value)


def refuse_file(detail: str) -> NoReturn:
    raise InvalidInput([in_file(detail)])


class Mistakes:
    """As many as a reply can list; the rest are only counted."""

    def __init__(self) -> None:
        self._listed: list[Mistake] = []
        self.count = 0

    def add(self, mistake: Mistake) -> None:
        if not self.full:
            self._listed.append(mistake)
        self.count += 1

    @property
    def full(self) -> bool:
        return self.count >= MAX_LISTED_ERRORS

    def __iter__(self) -> Iterator[Mistake]:
        return iter(self._listed)


def refuse_in_row_order(mistakes: Iterable[Mistake]) -> None:
    refuse_mistakes(sorted(mistakes, key=lambda mistake: mistake.row or 0))
