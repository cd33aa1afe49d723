"""Reads a file of outcomes, which may have readouts and secondary outcomes too.

It needs only the design, so it can run before the trial is locked. `reconciling.py` then sets what
was read against the participants as the trial has them.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

from app.common.errors import Mistake
from app.common.requests.text import choices
from app.formats.cells.codes import missing_codes, read_codes
from app.formats.cells.dates import Moment
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import mistake_in_cell, refuse_file, refuse_in_row_order
from app.formats.cells.options import OutcomeOptions
from app.formats.trial_files.arms import ArmReader
from app.formats.trial_files.date_columns import DateReader, unread_date_notices
from app.formats.trial_files.follow_up import follow_up_reader
from app.formats.trial_files.identifiers import IdsAsShown, means_blank
from app.formats.trial_files.marked_rows import REVIEW_COLUMN
from app.formats.trial_files.outcome_tables import (
    OutcomeTable,
    OutcomeTables,
    outcome_code_meanings,
    primary_columns,
    with_labels,
)
from app.formats.trial_files.people import (
    FileOutcome,
    PersonRows,
    agreed_value,
    gather_people,
    outcome_of,
)
from app.formats.trial_files.table.columns import ID, VALUE, ColumnSpec, id_column
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import ColumnsUsed
from app.formats.trial_files.values import OutcomeValueReader
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.outcomes.interface import OutcomeType

_OBSERVED_AT = "observed_at"
_MEASURING = "measured|measurement|observed|observation|assessed|assessment|visit|outcome|result"
_DATE_HEADING = re.compile(
    rf"(date|adt|date(of)?({_MEASURING})|({_MEASURING})(date|on|at))(\(.*\))?"
)


@dataclass(slots=True)
class OutcomeEntry:
    """What the file says of one person or, of a count or a time to an event, in one report."""

    row: int
    participant: str
    value: float | None
    """It is as stored, and is None for a person who is skipped."""
    observed: Moment | None
    arm: int | None
    id_cell: str
    """The id as the file holds it, which may be as a number or with a format."""
    days: float | None = None
    """A report has this, or `until`, or both."""
    until: date | None = None
    time_heading: str = ""
    time_cell: str = ""
    """This is the cell that gave the report's days or, failing that, its date."""
    value_cell: str = ""
    """A report keeps this too."""
    outcome: str = PRIMARY

    def mistake_in_time(self, detail: str) -> Mistake:
        return mistake_in_cell(self.row, self.time_heading, self.time_cell, detail)

    @property
    def observed_at(self) -> datetime | None:
        """Give the instant or, for a calendar day, its start in the file's time zone."""
        return self.observed.at if self.observed else None


class OutcomeInFile(NamedTuple):
    kind: OutcomeType
    headings: Mapping[str, str]
    """Those of its columns, by the names that the primary outcome's have."""


@dataclass(frozen=True)
class OutcomeFile:
    entries: list[OutcomeEntry]
    """There is one for each value or report, or one for a person who has none."""
    skipped: int
    """The number of people with no value."""
    notices: list[str]
    mistakes: list[Mistake]
    arms: list[str]
    columns: ColumnsUsed
    outcomes: Mapping[str, OutcomeInFile] = field(compare=False)
    """Those that the file has a column or rows for, by name and in the design's order."""


def read_outcomes(
    data: bytes, design: Design, options: OutcomeOptions, *, read_arms: bool
) -> OutcomeFile:
    """Read the file, and refuse it only if it has no table to read, or a column is in doubt.

    The mistakes in its rows are kept for `reconcile`, which raises them with its own.
    """
    kind = design.outcome.kind
    if not kind.is_measured and not design.named_outcomes:
        refuse_file(kind.words.cell_advice)
    arm_names = design.arms if read_arms else None
    codes = read_codes(options, {**outcome_code_meanings(design), "arm": arm_names})
    tables = OutcomeTables(
        data,
        design,
        options,
        wanted=_wanted_columns(design),
        codes=codes,
        needs_primary=False,
        ignored="" if read_arms else "arm",
    )
    table = tables.table
    if not tables.parts:
        _refuse_lack_of_outcomes(table, design)
    readers = [_EntryReader(part) for part in tables.parts]
    arms = ArmReader(design.arms, codes["arm"], missing_codes(options))
    entries = list(_entries(table, readers, arms))
    for reader in readers:
        reader.check_blanks()

    reading_notices = list(
        with_labels(design, {reader.name: reader.notices() for reader in readers})
    )
    layout_notices = tables.finish()
    return OutcomeFile(
        entries=entries,
        skipped=sum(entry.value is None for entry in entries),
        notices=[
            *dict.fromkeys(table.notices),
            *layout_notices,
            *reading_notices,
            *unread_date_notices(table, tables.dates_sought()),
        ],
        mistakes=list(table.mistakes),
        arms=design.arms,
        columns=table.columns_used(),
        outcomes={
            part.name: OutcomeInFile(part.design.outcome.kind, part.table.headings)
            for part in tables.parts
        },
    )


def _refuse_lack_of_outcomes(table: FileTable, design: Design) -> None:
    refuse_in_row_order(table.mistakes)
    names = list(design.named_outcomes)
    refuse_file(
        f"Nothing in the file says which outcome a value is of. Head each column with one of "
        f"{choices(names)}, or add a column 'visit' that has these names."
    )


class _EntryReader:
    """Reads one outcome's values or reports, whatever its type."""

    def __init__(self, part: OutcomeTable) -> None:
        self.name = part.name
        self._table = part.table
        self._values = OutcomeValueReader(part.table, part.design, part.codes, skip_struck=True)
        _drop_unreadable_dates(part.table, self._values)
        self._dates = DateReader(part.table, _OBSERVED_AT)
        self._follow_up = follow_up_reader(part.table, part.design, self._values, self._dates)

    def is_given(self, row: Row) -> bool:
        return (self._follow_up or self._values).is_given(row)

    def read(self, person: PersonRows) -> list[OutcomeEntry]:
        if self._follow_up:
            outcomes = self._follow_up.read(person.rows)
        else:
            only_outcome = outcome_of(self._table, person.rows, self._values, self._dates)
            outcomes = [only_outcome] if only_outcome else []
        return [_entry(self._table, person, outcome, self.name) for outcome in outcomes]

    def check_blanks(self) -> None:
        if self._follow_up:
            self._follow_up.check_blanks()

    def notices(self) -> Iterator[str]:
        yield from self._values.notices()
        yield from self._dates.notices()
        if self._follow_up:
            yield from self._follow_up.notices()


def _entries(
    table: FileTable, readers: Sequence[_EntryReader], arms: ArmReader
) -> Iterator[OutcomeEntry]:
    def has_a_value(row: Row) -> bool:
        return any(reader.is_given(row) for reader in readers)

    for person in gather_people(table, IdsAsShown(table), needs_id=has_a_value):
        entries = []
        for reader in readers:
            entries += reader.read(person)
        if not entries and means_blank(person.id):
            continue
        arm = agreed_value(table, person.rows, "arm", arms)
        for entry in entries or [_entry(table, person, None, readers[0].name)]:
            entry.arm = arm
            yield entry


def _entry(
    table: FileTable, person: PersonRows, outcome: FileOutcome | None, name: str
) -> OutcomeEntry:
    row = outcome.row if outcome else person.rows[0]
    entry = OutcomeEntry(
        row=row.number,
        participant=person.id,
        value=outcome.value if outcome else None,
        observed=outcome.observed if outcome else None,
        arm=None,
        id_cell=table.cell(row, ID),
        outcome=name,
    )
    if outcome and outcome.time_in:
        entry.days = outcome.days
        entry.until = outcome.until
        entry.value_cell = table.cell(row, VALUE)
        entry.time_heading = table.headings[outcome.time_in]
        entry.time_cell = table.cell(row, outcome.time_in)
    return entry


def _wanted_columns(design: Design) -> list[ColumnSpec]:
    # A count or a time to an event has its own columns of dates.
    date_heading = None if design.outcome.kind.is_followed else _DATE_HEADING
    return [
        id_column(required=True),
        *primary_columns(design),
        ColumnSpec(_OBSERVED_AT, pattern=date_heading, only_if_clear=True),
        ColumnSpec("arm"),
        REVIEW_COLUMN,
    ]


def _drop_unreadable_dates(table: FileTable, values: OutcomeValueReader) -> None:
    """Give up a column that was only guessed to hold the dates, if an outcome's date is bad.

    Such a column is no reason to refuse the outcomes.
    """
    if not table.was_guessed(_OBSERVED_AT):
        return
    heading = table.headings[_OBSERVED_AT]
    read_date = DateReader(table, _OBSERVED_AT)
    for row in table.rows:
        cell = table.cell(row, _OBSERVED_AT)
        if not cell or not values.is_given(row):
            continue
        try:
            read_date(cell)
        except BadCell as error:
            problem = mistake_in_cell(row.number, heading, cell, str(error)).detail
            table.leave_unread(_OBSERVED_AT)
            undated = (
                "the outcomes have" if table.code_name == VALUE else f"{table.code_name!r} has"
            )
            table.notices.append(
                f"The column {heading!r} was not read, so {undated} no dates. {problem} "
                "The same file can add the dates later."
            )
            return
