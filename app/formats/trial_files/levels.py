"""Reads a column of a scale's levels, each as its position from 0."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from app.common.requests.text import fold
from app.formats.cells.codes import NameReader, code_key, missing_codes
from app.formats.cells.kinds import BadCell
from app.formats.cells.mistakes import excerpt, option_text
from app.formats.trial_files.table.columns import VALUE
from app.formats.trial_files.table.file_table import FileTable

# Three decimals are left out, as 1,500 may be over a thousand.
_DECIMAL = re.compile(r"[-+]?[0-9]{1,9}([.,][0-9]{1,2})?")


class LevelReader:
    """A level such as `NA` is that level, unless the option `missing` names it."""

    def __init__(self, table: FileTable, levels: Sequence[str], codes: Mapping[str, int]) -> None:
        self._table = table
        self._levels = {fold(level) for level in levels}
        self._missing = missing_codes(table.options)
        self._declared_missing = {code_key(code) for code in table.options.missing}
        self._names = NameReader(
            column=table.code_name, names=levels, codes=codes, missing=self._missing
        )
        self._by_number = _positions_by_number(levels)

    def is_missing(self, cell: str) -> bool:
        key = code_key(cell)
        if key in self._declared_missing:
            return True
        return key in self._missing and key not in self._levels

    def __call__(self, cell: str) -> int | None:
        if self.is_missing(cell):
            return None
        try:
            return self._names(cell)
        except BadCell as error:
            # A spreadsheet saves the level 1.0 as 1, and in some countries 1.5 as 1,5.
            number = _as_number(cell)
            if number is not None and number in self._by_number:
                return self._by_number[number]
            remedy = option_text("missing", excerpt(cell))
            raise BadCell(f"{error} If it means no outcome, set {remedy}.") from error

    def notices(self) -> Iterator[str]:
        """Say how each cell was read that is both a level and a code for a missing value."""
        heading = self._table.headings[VALUE]
        keys = {code_key(cell): cell for cell in set(self._table.column(VALUE))}
        for key in sorted(self._levels & self._missing & keys.keys()):
            cell = f"{excerpt(keys[key])!r} in the column {heading!r}"
            if key in self._declared_missing:
                yield f"{cell} was read as no outcome, as `missing` says, though it is a level."
            else:
                yield (
                    f"{cell} was read as the scale's level. If it means no outcome, set "
                    f"{option_text('missing', keys[key])}."
                )


def _as_number(text: str) -> float | None:
    key = code_key(text)
    if not _DECIMAL.fullmatch(key):
        return None
    return float(key.replace(",", "."))


def _positions_by_number(levels: Sequence[str]) -> dict[float, int]:
    """Give the positions of the levels that are numbers, but for any two that are equal."""
    numbers = [_as_number(level) for level in levels]
    times = Counter(numbers)
    return {
        number: position
        for position, number in enumerate(numbers)
        if number is not None and times[number] == 1
    }
