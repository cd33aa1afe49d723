"""Reads the column that says whether the event of a time to an event has happened.

Systems code it in opposite ways, and the wrong way turns a result round. So a cell is read only if
it has one meaning under its heading, and any other is asked about.
"""

import re
from collections.abc import Iterator, Mapping

from app.common.errors import Mistake
from app.common.requests.text import choices
from app.formats.cells.codes import (
    YES_OR_NO,
    code_key,
    loose_key,
    missing_codes,
    small_whole_number,
)
from app.formats.cells.kinds import BadCell
from app.formats.cells.mistakes import excerpt, mistake_in_file, option_text
from app.formats.trial_files.table.columns import VALUE
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.outcome import OutcomeSpec

_EVENT = 1
_NO_EVENT = 0
_CLEAR_WORDS = {
    "event": _EVENT,
    "noevent": _NO_EVENT,
    "eventfree": _NO_EVENT,
    "censored": _NO_EVENT,
    "lost": _NO_EVENT,
    "losttofollowup": _NO_EVENT,
    "ltfu": _NO_EVENT,
    "withdrawn": _NO_EVENT,
    "withdrew": _NO_EVENT,
}
# These hold only if the event is a harm. If it is a recovery, "alive" could be either.
_WORDS_IF_HARM = {
    "dead": _EVENT,
    "died": _EVENT,
    "death": _EVENT,
    "deceased": _EVENT,
    "alive": _NO_EVENT,
    "living": _NO_EVENT,
}
# Under such a heading, a 1 or a yes may be the event or the lack of it.
_TWO_WAY_HEADING = re.compile(r"cens|cnsr|stat(us|e)|alive|living|surviv|free|noevent")
_HEADING_OF_A_DEATH = re.compile(r"dead|died|death|deceased")
_MOST_ASKED_ABOUT = 6


class EventStatusReader:
    """Reads a cell as 1 for the event, 0 for none so far, or None for a missing code."""

    def __init__(self, table: FileTable, outcome: OutcomeSpec, codes: Mapping[str, int]) -> None:
        self._heading = table.headings[VALUE]
        self._table = table
        self._codes = codes
        self._missing = missing_codes(table.options)
        self._event_is_harm = outcome.better == "longer"
        # An export has 1 for the event, whatever the name that heads the outcome's column.
        is_as_exported = table.is_from_lagwise and not table.was_guessed(VALUE)
        is_as_exported = is_as_exported and VALUE not in table.chosen_headings
        heading = VALUE if is_as_exported else loose_key(self._heading)
        self._is_cnsr = "cnsr" in heading
        cells = (table.cell(row, VALUE) for row in table.rows if table.passes_filter(row))
        self._cell_by_key = {code_key(cell): cell for cell in dict.fromkeys(cells) if cell}
        self._has_two_way_heading = self._is_two_way(heading)
        # R's survival package also takes 1 for censored and 2 for the event.
        has_ones_and_twos = "2" in self._cell_by_key and "0" not in self._cell_by_key
        self._may_be_r_coding = has_ones_and_twos and not self._is_cnsr

    def _is_two_way(self, heading: str) -> bool:
        if _HEADING_OF_A_DEATH.search(heading) and not self._event_is_harm:
            return True
        return _TWO_WAY_HEADING.search(heading) is not None

    def is_missing(self, cell: str) -> bool:
        return code_key(cell) in self._missing

    def __call__(self, cell: str) -> int | None:
        if self.is_missing(cell):
            return None
        status = self._meaning(cell)
        if status is None:
            raise BadCell(self._how_to_answer(cell))
        return status

    def _meaning(self, cell: str) -> int | None:
        """Give the one thing that the cell can mean, or None if it has to be asked about."""
        key = code_key(cell)
        if key in self._codes:
            return self._codes[key]
        word = loose_key(cell)
        if word in _CLEAR_WORDS:
            return _CLEAR_WORDS[word]
        if word in _WORDS_IF_HARM and self._event_is_harm:
            return _WORDS_IF_HARM[word]
        # Someone who has given one of a pair a meaning may well mean to turn the other round too.
        if any(code in YES_OR_NO for code in self._codes):
            return None
        number = small_whole_number(cell)
        if self._is_cnsr and number is not None:
            return _EVENT if number == 0 else _NO_EVENT
        if self._has_two_way_heading or self._may_be_r_coding:
            return None
        if number in (_EVENT, _NO_EVENT):
            return number
        return int(YES_OR_NO[key]) if key in YES_OR_NO else None

    def questions(self) -> Iterator[Mistake]:
        """Ask once about the column's codes, if more than a stray cell is in doubt."""
        cells = [cell for cell in self._cell_by_key.values() if not self.is_missing(cell)]
        unclear = sorted(excerpt(cell) for cell in cells if self._meaning(cell) is None)
        usual = [cell for cell in unclear if _is_usual_code(cell)]
        if not usual:
            return
        problem = f"The column {self._heading!r} holds {choices(unclear)}"
        if len(unclear) > _MOST_ASKED_ABOUT:
            yield mistake_in_file(
                f"{problem}, so it does not seem to say who had the event. Name the column that "
                f"does with {self._table.column_option(VALUE)}."
            )
            return
        yield mistake_in_file(
            f"{problem}, which could mean the event or the lack of it. Say what each stands for, "
            f"as with {self._either_code(usual[0])}."
        )

    def _how_to_answer(self, cell: str) -> str:
        code = excerpt(cell)
        return (
            f"Say what this stands for, with {self._either_code(code)}. If it means that nothing "
            f"is known, set {option_text('missing', code)}."
        )

    def _either_code(self, code: str) -> str:
        start = f"{self._table.code_name}:{code}"
        return (
            f"{option_text('code', f'{start}=event')} or {option_text('code', f'{start}=censored')}"
        )

    def notices(self) -> Iterator[str]:
        """Say how the cells were read, unless they are a plain 1 and 0."""
        cells_by_status: dict[int, list[str]] = {_EVENT: [], _NO_EVENT: []}
        is_plain = True
        for key, cell in sorted(self._cell_by_key.items()):
            status = None if self.is_missing(cell) else self._meaning(cell)
            if status is not None:
                cells_by_status[status].append(excerpt(cell))
                is_plain = is_plain and key == str(status)
        if not is_plain:
            events = choices(cells_by_status[_EVENT]) or "nothing"
            others = choices(cells_by_status[_NO_EVENT]) or "nothing"
            yield (
                f"In the column {self._heading!r}, {events} was read as the event, and {others} "
                "as no event so far."
            )


def _is_usual_code(cell: str) -> bool:
    """Say whether systems use this for the event or its lack, so that it is no slip in one row."""
    key = code_key(cell)
    return key in YES_OR_NO or key == "2" or loose_key(cell) in _WORDS_IF_HARM
