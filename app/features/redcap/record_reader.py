"""Turning the rows of an export into a `RecordReading` for each record."""

from collections import defaultdict
from collections.abc import Sequence

from app.common.errors import RedcapUnavailable
from app.common.requests.text import choices
from app.features.redcap.client import ApiRow
from app.features.redcap.code_meanings import QUESTION_ANSWERS, meaning_of
from app.features.redcap.layout import Layout, MappedColumn, MappedOutcome
from app.features.redcap.outcome_reader import OutcomeReader
from app.features.redcap.record_reading import OutcomeReading, RecordReading
from app.features.redcap.record_rows import RecordRows, cell_finding
from app.features.redcap.report_reader import read_reports
from app.features.redcap.spelling import matching_name
from app.formats.cells.kinds import BadCell
from app.formats.cells.numbers import NumberReader


def read_records(layout: Layout, rows: Sequence[ApiRow]) -> list[RecordReading]:
    _require_columns(layout, rows)
    rows_by_record = defaultdict(list)
    for row in rows:
        rows_by_record[row[layout.project.id_field]].append(row)
    return [
        _RecordReader(layout, record, record_rows).read()
        for record, record_rows in rows_by_record.items()
    ]


def _require_columns(layout: Layout, rows: Sequence[ApiRow]) -> None:
    """Refuse an export that lacks a mapped column.

    REDCap drops a field that the token may not export, and that must not pass for a blank.
    """
    required = set()
    for column in layout.columns:
        required.add(column.name)
        if column.status_column:
            required.add(column.status_column)
    lacking: set[str] = set()
    for row in rows:
        lacking |= required - row.keys()
    if lacking:
        raise RedcapUnavailable(
            f"REDCap's export lacks {choices(sorted(lacking))}. Give the token's user the right to "
            "export the full data set of these forms, and put them in no data access group."
        )


class _RecordReader:
    """Reads one record. A field that gives no value is noted in the reading, with the reason."""

    def __init__(self, layout: Layout, record: str, rows: list[ApiRow]) -> None:
        self._layout = layout
        self._rows = RecordRows(layout, rows)
        self._reading = RecordReading(record)

    def read(self) -> RecordReading:
        layout = self._layout
        reading = self._reading
        reading.incomplete_forms = self._incomplete_forms()
        reading.participant = self._value(layout.id) if layout.id else reading.record
        if layout.site:
            reading.site = self._value(layout.site)
        if layout.consent:
            self._read_consent(layout.consent)
        for column in layout.eligibility.values():
            self._read_answer(column)
        for column in layout.former_eligibility:
            self._read_former_answer(column)
        for name, column in layout.covariates.items():
            if column.allowed is None:
                self._read_numeric_covariate(name, column)
            elif name in layout.levels_may_be_unknown and self._has_missing_code(column):
                reading.covariates[name] = None
            elif level := self._value(column):
                reading.covariates[name] = level
        for item, column in layout.write_back.items():
            self._read_write_back_field(item, column)
        for outcome in layout.outcomes:
            reading.outcomes[outcome.name] = self._read_outcome(outcome)
        return reading

    def _read_outcome(self, outcome: MappedOutcome) -> OutcomeReading:
        reading = OutcomeReading()
        if outcome.design.outcome.kind.is_followed:
            read_reports(self._layout, outcome, self._rows, reading)
        else:
            OutcomeReader(self._layout, outcome, self._rows, reading).read()
        return reading

    def _incomplete_forms(self) -> list[str]:
        """List, once each, the forms that enrolment needs and that are not marked Complete."""
        forms = [
            column.variable.form
            for column in self._layout.enrolment_columns
            if not self._rows.is_complete(column)
        ]
        return list(dict.fromkeys(forms))

    def _read_consent(self, column: MappedColumn) -> None:
        self._reading.consents = self._read_answer(column) == "yes"
        consent_arms = self._layout.project.arms_of(column.events)
        if self._rows.arms.isdisjoint(consent_arms):
            self._reading.unlinked_arm = self._rows.unlinked_arm_finding(column)

    def _read_answer(self, column: MappedColumn) -> str | None:
        """Give the answer to a question of consent or eligibility, and note it if it is no."""
        answer = self._value(column)
        if answer == "no":
            self._reading.answered_no.append(column.name)
        return answer

    def _read_former_answer(self, column: MappedColumn) -> None:
        """Note a no. The question is not asked any more, so nothing else in its field matters."""
        cell = self._rows.cell(column, []) or ""
        if cell:
            answer = column.codes.get(cell) or meaning_of(cell, QUESTION_ANSWERS)
        else:
            answer = column.blank if self._rows.blank_has_a_meaning(column) else None
        if answer == "no":
            self._reading.once_ineligible_by.append(column.name)

    def _has_missing_code(self, column: MappedColumn) -> bool:
        """Say whether the field says that its value is not known. A blank may be an oversight."""
        cell = self._rows.cell(column, [])
        return bool(cell and self._rows.counts_as_missing(cell, column))

    def _value(self, column: MappedColumn) -> str | None:
        """Give what the field means in the trial. Otherwise note a blank or a mistake."""
        cell = self._rows.cell(column, self._reading.mistakes)
        if cell is None:
            return None
        if not cell:
            if self._rows.blank_has_a_meaning(column):
                return column.blank
            self._note_blank(column)
            return None
        if self._rows.counts_as_missing(cell, column):
            self._reading.blanks.append(column.name)
            return None
        if cell in column.codes:
            return column.codes[cell]
        if column.allowed is None:
            return cell
        return self._match_by_name(cell, column, column.allowed)

    def _match_by_name(self, cell: str, column: MappedColumn, allowed: Sequence[str]) -> str | None:
        """Match a data access group, or typed text, to one of the trial's names."""
        mistakes = self._reading.mistakes
        if column.variable.type == "group" and column is self._layout.site:
            if site := self._layout.groups.site_of(cell, allowed):
                return site
            mistakes.append(cell_finding("group-not-matched", column, cell))
            return None
        # A choice that has no meaning yet is never guessed from its code.
        name = matching_name(cell, allowed) if column.variable.choices is None else None
        if name:
            return name
        mistakes.append(cell_finding("value-not-mapped", column, cell))
        return None

    def _read_numeric_covariate(self, name: str, column: MappedColumn) -> None:
        """Read a number. It is unknown only by a missing code, as a blank may be an oversight."""
        reading = self._reading
        cell = self._rows.cell(column, reading.mistakes)
        if cell is None:
            return
        if not cell:
            if self._rows.blank_has_a_meaning(column):
                reading.covariates[name] = self._layout.number_for_blank(column)
            else:
                self._note_blank(column)
        elif self._rows.counts_as_missing(cell, column):
            reading.covariates[name] = None
        else:
            try:
                read_number = NumberReader(cells=(), decimal=column.decimal_mark, delimiter=None)
                reading.covariates[name] = read_number(column.codes.get(cell) or cell)
            except BadCell:
                reading.mistakes.append(cell_finding("not-a-number", column, cell))

    def _note_blank(self, column: MappedColumn) -> None:
        self._reading.blanks.append(column.name)
        can_have_a_meaning = column is not self._layout.consent and column is not self._layout.id
        if column.can_be_hidden and can_have_a_meaning and column.blank is None:
            self._reading.may_be_hidden.append(column.name)

    def _read_write_back_field(self, item: str, column: MappedColumn) -> None:
        reading = self._reading
        reading.write_back_cells[item] = self._rows.cell(column, reading.mistakes) or ""
        event = self._event_to_write(column)
        if event is not None:
            reading.write_back_events[item] = event

    def _event_to_write(self, column: MappedColumn) -> str | None:
        """Choose the event in which to write this field, or give None if there is no safe one.

        Writing to an event of another arm would put the record in that arm too.
        """
        layout = self._layout
        arms = self._rows.arms
        if len(column.events) == 1 and (not arms or arms & layout.linked_arms):
            return column.events[0]
        if layout.consent:
            arms = self._rows.arms_with_a_value(layout.consent) or arms
        for event in column.events:
            if layout.project.arm_by_event[event] in arms:
                return event
        return None
