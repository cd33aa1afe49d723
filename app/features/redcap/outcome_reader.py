"""Reading the outcome of one REDCap record, with its date."""

from contextlib import suppress
from typing import get_args
from zoneinfo import ZoneInfo

from app.common.errors import InvalidInput
from app.features.redcap.finding import RedcapFinding
from app.features.redcap.layout import Layout, MappedColumn
from app.features.redcap.record_reading import FetchedOutcome, RecordReading
from app.features.redcap.record_rows import RecordRows, cell_finding
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.dates import Moment, read_moment
from app.formats.cells.kinds import BadCell
from app.formats.cells.numbers import NumberReader
from app.formats.cells.options import DateOrder, DecimalMark, OutcomeOptions
from app.formats.trial_files.outcomes import read_outcomes
from app.formats.trial_files.table.writers import csv_chunks
from app.stats.design.design import Design


class OutcomeReader:
    """Fills in a reading's `outcome`, `outcome_waits` and `outcome_mistakes`."""

    def __init__(
        self, layout: Layout, design: Design, rows: RecordRows, reading: RecordReading
    ) -> None:
        self._layout = layout
        self._design = design
        self._rows = rows
        self._reading = reading
        self._mistakes = reading.outcome_mistakes

    def read(self, column: MappedColumn) -> None:
        if column.instance is None and self._rows.repeats(column):
            if self._rows.values(column):
                self._mistakes.append(RedcapFinding("instance-not-chosen", {"field": column.name}))
            return
        cell = self._rows.cell(column, self._mistakes)
        if cell is None or self._rows.counts_as_missing(cell, column):
            return
        value = self._value_of_cell(cell, column) if cell else self._value_of_blank(column)
        if value is None:
            return
        moment = self._date()
        if not self._mistakes:
            self._reading.outcome = FetchedOutcome(value, moment)

    def _value_of_blank(self, column: MappedColumn) -> float | None:
        if self._rows.blank_has_a_meaning(column):
            return self._layout.number_for_blank(column)
        if finding := self._rows.unlinked_arm_finding(column):
            self._mistakes.append(finding)
        return None

    def _value_of_cell(self, cell: str, column: MappedColumn) -> float | None:
        assert self._layout.mapping.outcome
        if self._layout.mapping.outcome.only_complete and not self._rows.is_complete(column):
            self._reading.outcome_waits = True
            return None
        if column.allowed and column.variable.choices and cell not in column.codes:
            self._mistakes.append(cell_finding("value-not-mapped", column, cell))
            return None
        return self._parse_value(column.codes.get(cell) or cell, column)

    def _parse_value(self, text: str, column: MappedColumn) -> float | None:
        """Read the text as an uploaded file of one row, so that it means the same either way."""
        data = b"".join(csv_chunks(["participant", "value"], [["this record", text]]))
        with suppress(InvalidInput):
            file = read_outcomes(data, self._design, self._file_options(column), read_arms=False)
            if not file.mistakes:
                return file.entries[0].value if file.entries else None
        why = _why_not_an_outcome(text, column.decimal_mark, self._design)
        self._mistakes.append(cell_finding("outcome-unusable", column, text, explanation=why))
        return None

    def _date(self) -> Moment | None:
        column = self._layout.observed_at
        if column is None:
            return None
        cell = self._rows.cell(column, self._mistakes)
        if not cell or code_key(cell) in missing_codes(self._file_options(column)):
            return None
        moment = _parse_date(cell, ZoneInfo(self._layout.mapping.timezone))
        if moment is None:
            self._mistakes.append(cell_finding("date-unusable", column, cell))
        return moment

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
