"""Reading one outcome of a REDCap record, with its date."""

from contextlib import suppress
from typing import get_args
from zoneinfo import ZoneInfo

from app.common.errors import InvalidInput
from app.features.redcap.finding import RedcapFinding
from app.features.redcap.layout import Layout, MappedColumn, MappedOutcome
from app.features.redcap.record_reading import FetchedOutcome, OutcomeReading
from app.features.redcap.record_rows import RecordRows, cell_finding
from app.features.redcap.spelling import matching_name
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.dates import Moment, read_moment
from app.formats.cells.kinds import BadCell
from app.formats.cells.numbers import NumberReader
from app.formats.cells.options import DateOrder, DecimalMark, OutcomeOptions
from app.formats.trial_files.outcomes import read_outcomes
from app.formats.trial_files.table.writers import csv_chunks
from app.stats.design.design import Design


class OutcomeReader:
    """Fills in a reading's `fetched`, or notes there why it waits or cannot be used."""

    def __init__(
        self, layout: Layout, outcome: MappedOutcome, rows: RecordRows, reading: OutcomeReading
    ) -> None:
        self._layout = layout
        self._outcome = outcome
        self._design = outcome.design
        self._rows = rows
        self._reading = reading
        self._mistakes = reading.mistakes

    def read(self) -> None:
        column = self._outcome.column
        if column.instance is None and self._rows.repeats(column):
            if self._rows.values(column):
                self._mistakes.append(RedcapFinding("instance-not-chosen", {"field": column.name}))
            return
        value = self.value(column)
        if value is None:
            return
        observed_at = self._outcome.observed_at
        moment = self.date(observed_at) if observed_at else None
        if not self._mistakes:
            self._reading.fetched = FetchedOutcome(value, moment)

    def value(self, column: MappedColumn) -> float | None:
        """Give the outcome's value as it is stored, or None if there is none to take."""
        cell = self._rows.cell(column, self._mistakes)
        if cell is None or self._rows.counts_as_missing(cell, column):
            return None
        return self._value_of_cell(cell, column) if cell else self._value_of_blank(column)

    def date(self, column: MappedColumn) -> Moment | None:
        cell = self.filled_cell(column)
        if cell is None:
            return None
        moment = _parse_date(cell, ZoneInfo(self._layout.mapping.timezone))
        if moment is None:
            self._mistakes.append(cell_finding("date-unusable", column, cell))
        return moment

    def filled_cell(self, column: MappedColumn) -> str | None:
        """Give the field's text, unless it is blank or a code for a missing value."""
        cell = self._rows.cell(column, self._mistakes)
        if not cell or self._is_missing(cell, column):
            return None
        return cell

    def must_wait(self, column: MappedColumn, *, is_entered: bool = True) -> bool:
        """Say whether the outcome waits for this field's form to be complete, and note it if so."""
        if not self._outcome.only_complete or self._rows.is_complete(column):
            return False
        self._reading.waits = True
        self._reading.has_draft |= is_entered
        return True

    def _value_of_blank(self, column: MappedColumn) -> float | None:
        if not self._rows.blank_has_a_meaning(column):
            if finding := self._rows.unlinked_arm_finding(column):
                self._mistakes.append(finding)
            return None
        if self._design.outcome.levels and column.blank is not None:
            return self._design.outcome.kind.as_stored(column.blank)
        return self._layout.number_for_blank(column)

    def _value_of_cell(self, cell: str, column: MappedColumn) -> float | None:
        # A calculation can give 0 for a form that nobody has opened.
        is_calculated_zero = column.variable.type == "calc" and cell == "0"
        if self.must_wait(column, is_entered=not is_calculated_zero):
            return None
        if self._design.outcome.kind.has_mean:
            return self._number_or_yes_or_no(cell, column)
        if cell not in column.codes and self._is_missing(cell, column):
            return None
        if column.allowed:
            return self._level_or_status(cell, column)
        return self._count(column.codes.get(cell) or cell, column)

    def _number_or_yes_or_no(self, cell: str, column: MappedColumn) -> float | None:
        """Read the cell as an uploaded file of one row, so that it means the same either way."""
        if column.allowed and column.variable.choices and cell not in column.codes:
            self._mistakes.append(cell_finding("value-not-mapped", column, cell))
            return None
        text = column.codes.get(cell) or cell
        known = self._outcome.value_by_text
        if text in known:
            return known[text]
        data = b"".join(csv_chunks(["participant", "value"], [["this record", text]]))
        with suppress(InvalidInput):
            file = read_outcomes(data, self._design, self._file_options(column), read_arms=False)
            if not file.mistakes:
                known[text] = file.entries[0].value if file.entries else None
                return known[text]
        self._note_unusable(text, column)
        return None

    def _level_or_status(self, cell: str, column: MappedColumn) -> float | None:
        """Go by what linking settled. Only a level that is typed or calculated needs no code."""
        outcome = self._design.outcome
        meaning = column.codes.get(cell)
        if meaning is None and outcome.levels and column.variable.choices is None:
            levels = outcome.levels
            meaning = matching_name(cell, levels) or matching_name(code_key(cell), levels)
        if meaning is None:
            self._mistakes.append(cell_finding("value-not-mapped", column, cell))
            return None
        return outcome.kind.as_stored(meaning)

    def _count(self, text: str, column: MappedColumn) -> float | None:
        with suppress(BadCell):
            number = NumberReader(cells=(), decimal=column.decimal_mark, delimiter=None)(text)
            if self._design.outcome.kind.value_mistake(number) is None:
                return number
        self._note_unusable(text, column)
        return None

    def _note_unusable(self, text: str, column: MappedColumn) -> None:
        why = _why_not_an_outcome(text, column.decimal_mark, self._design)
        self._mistakes.append(cell_finding("outcome-unusable", column, text, explanation=why))

    def _is_missing(self, cell: str, column: MappedColumn) -> bool:
        return code_key(cell) in missing_codes(self._file_options(column))

    def _file_options(self, column: MappedColumn) -> OutcomeOptions:
        return OutcomeOptions.model_construct(
            missing=self._layout.missing_codes, decimal=column.decimal_mark
        )


def _parse_date(cell: str, zone: ZoneInfo) -> Moment | None:
    """Read a date field, which is exported year first, or free text that has only one reading."""
    with suppress(BadCell):
        return read_moment(cell, order=None, zone=zone)
    possible = set()
    for order in get_args(DateOrder):
        with suppress(BadCell):
            possible.add(read_moment(cell, order, zone))
    return possible.pop() if len(possible) == 1 else None


def _why_not_an_outcome(text: str, decimal_mark: DecimalMark, design: Design) -> str:
    """Say what is wrong with the number if it is one, and otherwise what an outcome looks like."""
    kind = design.outcome.kind
    if not kind.choices:
        with suppress(BadCell):
            read_number = NumberReader(cells=(), decimal=decimal_mark, delimiter=None)
            if mistake := kind.value_mistake(read_number(text)):
                return mistake
    return kind.words.cell_advice
