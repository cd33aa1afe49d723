"""The column of outcomes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from app.formats.tables.cells import BadCell
from app.formats.tables.codes import YES_OR_NO, code_key, missing_codes
from app.formats.tables.columns import VALUE
from app.formats.tables.mistakes import excerpt, option
from app.formats.tables.numbers import NotANumber, Numbers
from app.formats.tables.table import FileTable
from app.stats.design.design import Design

_USUAL_MISSING_CODES = {-99.0, -999.0, -9999.0, 999.0, 9999.0}


def value_meanings(design: Design) -> Sequence[str]:
    """What the option `code` may make of a value."""
    return ("0", "1") if design.binary else ()


class Values:
    """Reads an outcome, or None for a code that means there is none."""

    def __init__(self, table: FileTable, design: Design, codes: Mapping[str, int]) -> None:
        self._outcome, self._heading = design.outcome, table.headings[VALUE]
        self._missing = missing_codes(table.options)
        self._codes = {**YES_OR_NO, **codes} if design.binary else {}
        # A missing code such as -99.9 says nothing of how the measurements are written.
        cells = (cell for cell in table.column(VALUE) if code_key(cell) not in self._missing)
        self._numbers = Numbers(cells, table.options.decimal, table.delimiter)
        self._missing_numbers: set[float] = set()
        for code in table.options.missing:
            with suppress(BadCell):
                self._missing_numbers.add(Numbers([code], None, None)(code.strip()))
        self._suspect: float | None = None

    def __call__(self, cell: str) -> float | None:
        key = code_key(cell)
        if key in self._missing:
            return None
        if key in self._codes:
            return float(self._codes[key])
        try:
            value = self._numbers(cell)
        except NotANumber as error:
            raise self._refusal(cell, str(error)) from error
        if value in self._missing_numbers:
            return None
        for mistake in self._outcome.mistakes(value):
            raise self._refusal(cell, mistake.detail.removesuffix("."))
        if value in _USUAL_MISSING_CODES:
            self._suspect = value
        return value

    def _refusal(self, cell: str, allowed: str) -> BadCell:
        code = excerpt(cell)
        if self._codes:
            allowed = (
                "Give 0 or 1, yes or no, or true or false, or say which this stands for with "
                + option("code", f"value:{code}=0_OR_1")
            )
        return BadCell(f"{allowed}. If it means no outcome, set {option('missing', code)}.")

    def notices(self) -> Iterator[str]:
        if self._suspect is not None:
            code = f"{self._suspect:g}"
            yield (
                f"{code} in the column {self._heading!r} was read as a measurement. If it means "
                f"no outcome, set {option('missing', code)}."
            )
        if cell := self._numbers.thousands:
            yield (
                f"{cell} in the column {self._heading!r} was read as {self._numbers(cell):g}, "
                "going by the decimal mark of the other cells."
            )
