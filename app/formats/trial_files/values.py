"""Columns of measurements: the outcome, and baseline numbers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.kinds import BadCell, FormattedNumber, Row
from app.formats.cells.mistakes import excerpt, option
from app.formats.cells.numbers import NotANumber, Numbers, may_hold_a_measurement
from app.formats.cells.suspect_codes import suspect_codes
from app.formats.trial_files.checkboxes import Checkboxes
from app.formats.trial_files.marked_rows import MarkedRows
from app.formats.trial_files.table.columns import FORM_STATUS, VALUE
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design
from app.stats.outcomes.ranges import range_mistake


def value_meanings(design: Design) -> Sequence[str]:
    """What the option `code` may make of a value."""
    return sorted(design.outcome.kind.choices, key=int)


class Measurements:
    """Reads a column of numbers, with None for a code that means there is none."""

    absence = "that the value is not known"

    def __init__(
        self, table: FileTable, column: str, least: float | None = None, most: float | None = None
    ) -> None:
        self._heading, self._bounds = table.headings.get(column, column), (least, most)
        self._missing = missing_codes(table.options)
        # A missing code such as -99.9 says nothing of how the measurements are written.
        texts = {cell for cell in table.column(column) if type(cell) is str}
        cells = (cell for cell in texts if code_key(cell) not in self._missing)
        self._numbers = Numbers(cells, table.options.decimal, table.delimiter)
        self._missing_numbers: set[float] = set()
        for code in table.options.missing:
            with suppress(BadCell):
                self._missing_numbers.add(Numbers([code], None, None)(code.strip()))
        self._seen: set[float] = set()
        self._known: dict[str, float | None] = {}
        self._first_percent: float | None = None
        self._first_plain: float | None = None

    def __call__(self, cell: str) -> float | None:
        """Scores and counts repeat, so plain text is read once."""
        if type(cell) is not str:
            return self._read(cell)
        if cell not in self._known:
            self._known[cell] = self._read(cell)
        return self._known[cell]

    def _read(self, cell: str) -> float | None:
        if code_key(cell) in self._missing:
            return None
        try:
            value = self._numbers(cell)
        except NotANumber as error:
            raise self._refusal(cell, str(error)) from error
        if value in self._missing_numbers:
            return None
        self._check_scale(cell, value)
        if mistake := range_mistake(value, *self._bounds):
            raise self._refusal(cell, mistake.removesuffix("."))
        self._seen.add(value)
        return value

    def _check_scale(self, cell: str, value: float) -> None:
        """A cell that shows 45% holds 0.45. Only 0 is the same on both scales."""
        if not value:
            return
        if isinstance(cell, FormattedNumber) and cell.number_format.is_percent:
            if self._first_plain is not None:
                raise _mixed_scales(value, self._first_plain)
            self._first_percent = self._first_percent or value
        elif self._first_percent is not None:
            raise _mixed_scales(self._first_percent, value)
        else:
            self._first_plain = self._first_plain or value

    def _refusal(self, cell: str, allowed: str) -> BadCell:
        if may_hold_a_measurement(cell):
            return BadCell(
                f"{allowed}. This looks like a result, so enter the number that the protocol "
                "gives for it."
            )
        cure = option("missing", excerpt(cell))
        return BadCell(f"{allowed}. If it means {self.absence}, set {cure}.")

    def notices(self) -> Iterator[str]:
        if share := self._first_percent:
            yield (
                f"The percentages in the column {self._heading!r} were read as fractions: "
                f"{share * 100:g}% as {share:g}."
            )
        for suspect in suspect_codes(self._seen):
            code = f"{suspect:.15g}"
            yield (
                f"{code} in the column {self._heading!r} was read as a measurement. If it means "
                f"{self.absence}, set {option('missing', code)}."
            )
        if cell := self._numbers.bracketed:
            yield (
                f"Brackets in the column {self._heading!r} were read as a minus sign: {cell} as "
                f"{self._numbers(cell):g}."
            )
        if cell := self._numbers.thousands:
            yield (
                f"{cell} in the column {self._heading!r} was read as {self._numbers(cell):g}, "
                "going by the decimal mark of the other cells."
            )


class Values(Measurements):
    """Reads an outcome."""

    absence = "no outcome"

    def __init__(
        self, table: FileTable, design: Design, codes: Mapping[str, int], *, skip_struck: bool
    ) -> None:
        super().__init__(table, VALUE)
        self._outcome, self._table, self._checkboxes = design.outcome, table, Checkboxes(table)
        self._marked = MarkedRows(table, skip_struck=skip_struck)
        if not self._checkboxes.needs_form_status:
            table.leave_unread(FORM_STATUS)
        self._any_row = not (table.options.where or FORM_STATUS in table)
        self._codes = {**design.outcome.kind.cell_words, **codes}

    def may_be_in(self, row: Row) -> bool:
        if row.number in self._marked.without_outcome:
            return False
        return self._any_row or (
            self._table.passes_filter(row) and not self._checkboxes.is_unfilled(row)
        )

    def is_given(self, row: Row) -> bool:
        cell = self._table.cell(row, VALUE)
        return bool(cell) and code_key(cell) not in self._missing and self.may_be_in(row)

    def _read(self, cell: str) -> float | None:
        if self._codes and (key := code_key(cell)) in self._codes and key not in self._missing:
            return float(self._codes[key])
        if (value := super()._read(cell)) is not None:
            for mistake in self._outcome.mistakes(value):
                raise self._refusal(cell, mistake.detail.removesuffix("."))
        return value

    def _refusal(self, cell: str, allowed: str) -> BadCell:
        if self._codes:
            allowed = (
                "Give 0 or 1, yes or no, or true or false, or say which this stands for with "
                + option("code", f"value:{excerpt(cell)}=0_OR_1")
            )
        return super()._refusal(cell, allowed)

    def notices(self) -> Iterator[str]:
        yield from self._marked.notices()
        yield from self._checkboxes.notices()
        yield from super().notices()


def _mixed_scales(share: float, plain: float) -> BadCell:
    return BadCell(
        f"The column mixes percentages with plain numbers: {share * 100:g}%, which is stored as "
        f"{share:g}, and {plain:g}. Give every cell the same format and scale."
    )
