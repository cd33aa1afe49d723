"""Reads columns of measurements: the outcome, and baseline numbers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from app.common.errors import Mistake
from app.common.requests.text import fold
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.kinds import BadCell, FormattedNumber, Row
from app.formats.cells.mistakes import excerpt, option_text
from app.formats.cells.numbers import NotANumber, NumberReader, may_hold_a_measurement
from app.formats.cells.suspect_codes import suspect_codes
from app.formats.trial_files.checkboxes import Checkboxes
from app.formats.trial_files.event_statuses import EventStatusReader
from app.formats.trial_files.levels import LevelReader
from app.formats.trial_files.marked_rows import MarkedRows
from app.formats.trial_files.table.columns import FORM_STATUS, VALUE
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design
from app.stats.design.outcome import OutcomeSpec
from app.stats.outcomes.followed import FollowedOutcome
from app.stats.outcomes.ranges import range_mistake


def value_meanings(design: Design) -> Sequence[str]:
    """List the outcomes that the option `code` may make a cell stand for."""
    kind = design.outcome.kind
    if design.outcome.levels:
        return design.outcome.levels
    if kind.is_followed:
        return list(kind.cell_words)
    return sorted(kind.choices, key=int)


class MeasurementReader:
    """Reads a column of numbers, with None for a code that means there is none."""

    _meaning_of_missing = "that the value is not known"

    def __init__(
        self, table: FileTable, column: str, least: float | None = None, most: float | None = None
    ) -> None:
        self._heading = table.headings.get(column, column)
        self._least = least
        self._most = most
        self._missing = missing_codes(table.options)
        self._missing_numbers = _numbers_among(table.options.missing)
        # A missing code such as -99.9 says nothing of how the measurements are written.
        texts = {cell for cell in table.whole_column(column) if type(cell) is str}
        measurements = (text for text in texts if code_key(text) not in self._missing)
        self._numbers = NumberReader(measurements, table.options.decimal, table.delimiter)
        self._values_seen: set[float] = set()
        self._value_by_text: dict[str, float | None] = {}
        self._first_percentage: float | None = None
        self._first_plain_number: float | None = None

    def __call__(self, cell: str) -> float | None:
        if type(cell) is not str:
            return self._parse(cell)
        # Scores and counts repeat, so each plain text is parsed only once.
        if cell not in self._value_by_text:
            self._value_by_text[cell] = self._parse(cell)
        return self._value_by_text[cell]

    def _parse(self, cell: str) -> float | None:
        if code_key(cell) in self._missing:
            return None
        try:
            value = self._numbers(cell)
        except NotANumber as error:
            raise self._bad_cell(cell, str(error)) from error
        if value in self._missing_numbers:
            return None
        self._check_scale(cell, value)
        if mistake := range_mistake(value, self._least, self._most):
            raise self._bad_cell(cell, mistake.removesuffix("."))
        self._values_seen.add(value)
        return value

    def _check_scale(self, cell: str, value: float) -> None:
        """Refuse a mix of percentages and plain numbers, since a cell that shows 45% holds 0.45."""
        # Zero is the same on both scales.
        if value == 0:
            return
        if isinstance(cell, FormattedNumber) and cell.number_format.is_percent:
            if self._first_plain_number is not None:
                raise _mixed_scales(fraction=value, plain_number=self._first_plain_number)
            if self._first_percentage is None:
                self._first_percentage = value
        else:
            if self._first_percentage is not None:
                raise _mixed_scales(fraction=self._first_percentage, plain_number=value)
            if self._first_plain_number is None:
                self._first_plain_number = value

    def _bad_cell(self, cell: str, advice: str) -> BadCell:
        """Make the error for a cell from `advice`, which is a sentence without its full stop."""
        if may_hold_a_measurement(cell):
            return BadCell(
                f"{advice}. This looks like a result, so enter the number that the protocol "
                "gives for it."
            )
        remedy = option_text("missing", excerpt(cell))
        return BadCell(f"{advice}. If it means {self._meaning_of_missing}, set {remedy}.")

    def _suspects(self) -> list[float]:
        return suspect_codes(self._values_seen)

    def notices(self) -> Iterator[str]:
        if fraction := self._first_percentage:
            yield (
                f"The percentages in the column {self._heading!r} were read as fractions: "
                f"{fraction * 100:g}% as {fraction:g}."
            )
        for suspect in self._suspects():
            code = f"{suspect:.15g}"
            yield (
                f"{code} in the column {self._heading!r} was read as a measurement. If it means "
                f"{self._meaning_of_missing}, set {option_text('missing', code)}."
            )
        if cell := self._numbers.brackets_example:
            yield (
                f"Brackets in the column {self._heading!r} were read as a minus sign: {cell} as "
                f"{self._numbers(cell):g}."
            )
        if cell := self._numbers.thousands_example:
            yield (
                f"{cell} in the column {self._heading!r} was read as {self._numbers(cell):g}, "
                "going by the decimal mark of the other cells."
            )


class OutcomeValueReader(MeasurementReader):
    """Reads the column of outcomes, and knows which rows may give one."""

    _meaning_of_missing = "no outcome"

    def __init__(
        self, table: FileTable, design: Design, codes: Mapping[str, int], *, skip_struck: bool
    ) -> None:
        """`codes` gives each code's position in `value_meanings`."""
        super().__init__(table, VALUE)
        self._table = table
        self._kind = design.outcome.kind
        self._checkboxes = Checkboxes(table)
        self._marked_rows = MarkedRows(table, skip_struck=skip_struck)
        if not self._checkboxes.outcome_is_checkbox:
            table.leave_unread(FORM_STATUS)
        self._every_unmarked_row_counts = not table.options.where and FORM_STATUS not in table
        words = design.outcome.kind.cell_words
        meanings = value_meanings(design)
        given_codes = {code: words[fold(meanings[position])] for code, position in codes.items()}
        self._codes = {**words, **given_codes}
        self._names = _reader_of_names(table, design.outcome, given_codes)

    def may_be_in(self, row: Row) -> bool:
        """Say whether a value in this row would count as an outcome."""
        if row.number in self._marked_rows.without_outcome or not self._table.has_row(row):
            return False
        if self._every_unmarked_row_counts:
            return True
        return self._table.passes_filter(row) and not self._checkboxes.is_unanswered(row)

    def is_given(self, row: Row) -> bool:
        """Say whether the row has something to read as an outcome, be it good or bad."""
        cell = self._table.cell(row, VALUE)
        is_missing = (
            self._names.is_missing(cell) if self._names else code_key(cell) in self._missing
        )
        return bool(cell) and not is_missing and self.may_be_in(row)

    def questions(self) -> Iterator[Mistake]:
        """Ask about a column that could be read in two ways."""
        if isinstance(self._names, EventStatusReader):
            yield from self._names.questions()

    def _parse(self, cell: str) -> float | None:
        if self._names:
            stored = self._names(cell)
            return None if stored is None else float(stored)
        if self._codes:
            key = code_key(cell)
            if key in self._codes and key not in self._missing:
                return float(self._codes[key])
        value = super()._parse(cell)
        if value is not None and (mistake := self._kind.value_mistake(value)):
            raise self._bad_cell(cell, mistake.removesuffix("."))
        return value

    def _bad_cell(self, cell: str, advice: str) -> BadCell:
        if self._codes:
            example = option_text("code", f"{self._table.code_name}:{excerpt(cell)}=0_OR_1")
            advice = (
                "Give 0 or 1, yes or no, or true or false, or say which this stands for with "
                f"{example}"
            )
        return super()._bad_cell(cell, advice)

    def notices(self) -> Iterator[str]:
        yield from self._marked_rows.notices()
        yield from self._checkboxes.notices()
        yield from super().notices()
        if self._names:
            yield from self._names.notices()


def _reader_of_names(
    table: FileTable, outcome: OutcomeSpec, codes: Mapping[str, int]
) -> LevelReader | EventStatusReader | None:
    """Give the reader of an outcome whose cells are not measurements, even if they are numbers."""
    kind = outcome.kind
    if outcome.levels:
        return LevelReader(table, outcome.levels, codes)
    if isinstance(kind, FollowedOutcome) and kind.ends_with_event and VALUE in table:
        return EventStatusReader(table, outcome, codes)
    return None


def _numbers_among(codes: Sequence[str]) -> set[float]:
    """Read the missing codes that are numbers, so that they match however a cell writes them."""
    numbers = set()
    for code in codes:
        with suppress(BadCell):
            reader = NumberReader([code], decimal=None, delimiter=None)
            numbers.add(reader(code.strip()))
    return numbers


def _mixed_scales(*, fraction: float, plain_number: float) -> BadCell:
    return BadCell(
        f"The column mixes percentages with plain numbers: {fraction * 100:g}%, which is stored as "
        f"{fraction:g}, and {plain_number:g}. Give every cell the same format and scale."
    )
