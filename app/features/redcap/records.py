"""What the rows of one REDCap record say, in the trial's terms."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from app.common.errors import InvalidInput, RedcapUnavailable
from app.common.requests.text import choices, fold
from app.features.redcap.client import Answer
from app.features.redcap.layout import Layout, MappedColumn, spelt_as
from app.formats.tables.cells import BadCell
from app.formats.tables.mistakes import excerpt, for_a_link
from app.formats.tables.numbers import Numbers
from app.formats.tables.options import DecimalMark, OutcomeOptions
from app.formats.tables.outcomes import read_outcomes
from app.formats.tables.writers import csv_chunks
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design

_COMPLETE = "2"


class FetchedOutcome(NamedTuple):
    value: float
    observed_at: datetime | None


@dataclass
class RecordReading:
    """Only what is filled in and sound is here. All else is among `blanks` or `mistakes`."""

    record: str
    participant: str | None = None
    site: str | None = None
    covariates: CovariateValues = field(default_factory=dict)
    refusals: list[str] = field(default_factory=list)
    """The fields for consent and eligibility that say no."""
    consents: bool = False
    incomplete_forms: list[str] = field(default_factory=list)
    blanks: list[str] = field(default_factory=list)
    mistakes: list[str] = field(default_factory=list)
    outcome: FetchedOutcome | None = None
    outcome_waits: bool = False
    outcome_mistakes: list[str] = field(default_factory=list)
    written: dict[str, str] = field(default_factory=dict)


def readings(layout: Layout, design: Design, rows: Sequence[Answer]) -> list[RecordReading]:
    _require_columns(layout, rows)
    by_record = defaultdict(list)
    for row in rows:
        by_record[row[layout.project.id_field]].append(row)
    return [_Record(layout, name, own).read(design) for name, own in by_record.items()]


def _require_columns(layout: Layout, rows: Sequence[Answer]) -> None:
    """REDCap drops a field that the token may not export, and that must not pass for a blank."""
    wanted = {name for x in layout.columns for name in (x.name, x.status_column) if name}
    if lacking := sorted({name for row in rows for name in wanted - row.keys()}):
        raise RedcapUnavailable(
            f"REDCap's export lacks {choices(lacking)}. Give the token's user the right to export "
            "the full data set of these forms, and put them in no data access group."
        )


class _Record:
    def __init__(self, layout: Layout, name: str, rows: list[Answer]) -> None:
        self._layout, self._rows, self._found = layout, rows, RecordReading(name)

    def read(self, design: Design) -> RecordReading:
        layout, found = self._layout, self._found
        incomplete = (x.variable.form for x in layout.for_enrolment if not self._is_complete(x))
        found.incomplete_forms = [*dict.fromkeys(incomplete)]
        found.participant = self._value(layout.id) if layout.id else found.record
        found.site = self._value(layout.site) if layout.site else None
        for column in filter(None, (layout.consent, *layout.eligibility.values())):
            answer = self._value(column)
            found.refusals += [column.name] * (answer == "no")
            found.consents |= column is layout.consent and answer == "yes"
        for name, column in layout.covariates.items():
            if column.allowed is None:
                self._read_number(name, column)
            elif level := self._value(column):
                found.covariates[name] = level
        for what, column in layout.written.items():
            found.written[what] = self._cell(column, found.mistakes)
        if layout.outcome:
            self._read_outcome(layout.outcome, design)
        return found

    def _rows_of(self, column: MappedColumn) -> list[Answer]:
        if column.variable.type == "group":
            return self._rows
        # A form's status is blank on the rows of other forms' instances.
        return [
            row
            for row in self._rows
            if row.get("redcap_event_name", "") == column.event
            and row.get("redcap_repeat_instrument", "") in ("", column.variable.form)
            and column.instance in (None, _instance(row))
            and (row[str(column.status_column)] or row[column.name])
        ]

    def _is_complete(self, column: MappedColumn) -> bool:
        rows, status = self._rows_of(column), column.status_column
        rows = [row for row in rows if row[column.name].strip()] or rows
        return status is None or (bool(rows) and all(row[status] == _COMPLETE for row in rows))

    def _cell(self, column: MappedColumn, mistakes: list[str]) -> str:
        cells = {row[column.name].strip() for row in self._rows_of(column)} - {""}
        if len(cells) > 1:
            mistakes.append(
                f"The field {column.name!r} repeats, with different values. Ask the statistician "
                "to set its `instance` in the link."
            )
            return ""
        # A box that nobody has looked at is exported just as the answer no is.
        if column.variable.type == "checkbox" and cells == {"0"} and not self._is_complete(column):
            return ""
        return cells.pop() if cells else ""

    def _is_missing(self, cell: str, column: MappedColumn) -> bool:
        if cell in column.codes:
            return column.codes[cell] is None
        return fold(cell) in map(fold, self._layout.missing)

    def _value(self, column: MappedColumn) -> str | None:
        cell, found = self._cell(column, self._found.mistakes), self._found
        if not cell or self._is_missing(cell, column):
            found.blanks.append(column.name)
            return None
        if cell in column.codes or column.allowed is None:
            return column.codes.get(cell, cell)
        if column.variable.choices is None and (name := spelt_as(cell, column.allowed)):
            return name
        found.mistakes.append(_not_mapped(column, cell))
        return None

    def _read_number(self, name: str, column: MappedColumn) -> None:
        """One that is not known must say so with a missing code, as a blank may be an oversight."""
        cell, found = self._cell(column, self._found.mistakes), self._found
        if not cell:
            found.blanks.append(column.name)
        elif self._is_missing(cell, column):
            found.covariates[name] = None
        else:
            try:
                read = Numbers((), _decimal_mark(column), None)
                found.covariates[name] = read(column.codes.get(cell) or cell)
            except BadCell:
                found.mistakes.append(f"{_holding(column, cell)} Give a plain number.")

    def _read_outcome(self, column: MappedColumn, design: Design) -> None:
        layout, found = self._layout, self._found
        cell = self._cell(column, found.outcome_mistakes)
        if not cell or self._is_missing(cell, column):
            return
        assert layout.mapping.outcome
        if layout.mapping.outcome.only_complete and not self._is_complete(column):
            found.outcome_waits = True
        elif column.allowed and column.variable.choices and cell not in column.codes:
            found.outcome_mistakes.append(_not_mapped(column, cell))
        else:
            self._read_as_a_file(column, column.codes.get(cell) or cell, design)

    def _read_as_a_file(self, column: MappedColumn, cell: str, design: Design) -> None:
        """A file of one row, so that a mistake holds up nobody else."""
        layout, found, dates = self._layout, self._found, self._layout.observed_at
        day = self._cell(dates, found.outcome_mistakes) if dates else ""
        row = ["this record", cell, day]
        data = b"".join(csv_chunks(["participant", "value", "observed_at"], [row]))
        options = OutcomeOptions.model_construct(
            missing=layout.missing, decimal=_decimal_mark(column), timezone=layout.mapping.timezone
        )
        try:
            file = read_outcomes(data, design, options, read_arms=False)
        except InvalidInput:
            found.outcome_mistakes.append(f"{_holding(column, cell)} Give a plain number.")
            return
        for mistake in file.mistakes:
            at = (dates, day) if dates and mistake.column == "observed_at" else (column, cell)
            found.outcome_mistakes.append(f"{_holding(*at)} {for_a_link(mistake)}")
        for entry in file.entries if not found.outcome_mistakes else ():
            if entry.value is not None:
                found.outcome = FetchedOutcome(entry.value, entry.observed_at)


def _instance(row: Answer) -> int:
    text = row.get("redcap_repeat_instance", "")
    return int(text) if text.isdecimal() else 1


def _decimal_mark(column: MappedColumn) -> DecimalMark:
    return "comma" if "comma_decimal" in column.variable.validation else "point"


def _holding(column: MappedColumn, cell: str) -> str:
    return f"The field {column.name!r} holds {excerpt(cell)!r}."


def _not_mapped(column: MappedColumn, cell: str) -> str:
    return f"{_holding(column, cell)} Correct it, or ask the statistician to add that to `codes`."
