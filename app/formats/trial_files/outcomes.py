"""A file of outcomes, in two steps.

`read_outcomes` needs only the design, so it can run before the trial is locked. `reconcile` then
sets what was read against the participants as the trial has them.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from itertools import islice
from typing import Generic, Protocol, TypeVar

from app.common.errors import Mistake
from app.common.limits import MAX_LISTED_ERRORS
from app.common.requests.text import choices, fold
from app.formats.cells.codes import code_key, missing_codes, read_codes
from app.formats.cells.dates import Moment
from app.formats.cells.kinds import BadCell, NumberCell
from app.formats.cells.mistakes import mistake_in_cell, refuse_file, refuse_in_row_order, row_list
from app.formats.cells.odd_dates import PersonDates, early_outcome_notices
from app.formats.cells.options import OutcomeOptions
from app.formats.trial_files.arms import ArmReader
from app.formats.trial_files.date_columns import DateReader, unread_date_notices
from app.formats.trial_files.follow_up import follow_up_reader
from app.formats.trial_files.follow_up_columns import DATE_COLUMNS, outcome_columns
from app.formats.trial_files.identifiers import IdsAsShown, bare_form, means_blank
from app.formats.trial_files.marked_rows import REVIEW_COLUMN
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
from app.formats.trial_files.values import OutcomeValueReader, value_meanings
from app.stats.design.design import Design
from app.stats.outcomes.interface import OutcomeType

_OBSERVED_AT = "observed_at"
_MEASURING = "measured|measurement|observed|observation|assessed|assessment|visit|outcome|result"
_DATE_HEADING = re.compile(
    rf"(date|adt|date(of)?({_MEASURING})|({_MEASURING})(date|on|at))(\(.*\))?"
)
# A spreadsheet that saves an export again keeps only 15 digits of each value.
_SAME_VALUE_TOLERANCE = 1e-14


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

    def mistake_in_time(self, detail: str) -> Mistake:
        return mistake_in_cell(self.row, self.time_heading, self.time_cell, detail)

    @property
    def observed_at(self) -> datetime | None:
        """Give the instant or, for a calendar day, its start in the file's time zone."""
        return self.observed.at if self.observed else None


@dataclass(frozen=True)
class OutcomeFile:
    entries: list[OutcomeEntry]
    """There is one for each person, in file order, or one for each of their reports."""
    skipped: int
    """The number of people with no value."""
    notices: list[str]
    mistakes: list[Mistake]
    headings: Mapping[str, str]
    arms: list[str]
    columns: ColumnsUsed
    kind: OutcomeType = field(compare=False)


def read_outcomes(
    data: bytes, design: Design, options: OutcomeOptions, *, read_arms: bool
) -> OutcomeFile:
    """Read the file, and refuse it only if it has no table to read, or a column is in doubt.

    The mistakes in its rows are kept for `reconcile`, which raises them with its own.
    """
    kind = design.outcome.kind
    if not kind.is_measured:
        refuse_file(kind.words.cell_advice)
    arm_names = design.arms if read_arms else None
    codes = read_codes(options, {VALUE: value_meanings(design), "arm": arm_names})
    table = FileTable(data, _wanted_columns(design), options, ignored="" if read_arms else "arm")
    values = OutcomeValueReader(table, design, codes[VALUE], skip_struck=True)
    _drop_unreadable_dates(table, values)
    dates = DateReader(table, _OBSERVED_AT)
    arms = ArmReader(design.arms, codes["arm"], missing_codes(options))
    follow_up = follow_up_reader(table, design, values, dates)
    entries = []
    for person in gather_people(table, IdsAsShown(table), needs_id=(follow_up or values).is_given):
        if follow_up:
            outcomes = follow_up.read(person.rows)
        else:
            only_outcome = outcome_of(table, person.rows, values, dates)
            outcomes = [only_outcome] if only_outcome else []
        if not outcomes and means_blank(person.id):
            continue
        arm = agreed_value(table, person.rows, "arm", arms)
        for outcome in outcomes:
            entries.append(_entry(table, person, outcome, arm))
        if not outcomes:
            entries.append(_entry(table, person, None, arm))
    if follow_up:
        follow_up.check_blanks()
    has_dated_reports = any(name in table for name in DATE_COLUMNS)
    return OutcomeFile(
        entries=entries,
        skipped=sum(entry.value is None for entry in entries),
        notices=[
            *table.notices,
            *values.notices(),
            *dates.notices(),
            *(follow_up.notices() if follow_up else ()),
            *unread_date_notices(table, [] if has_dated_reports else [_OBSERVED_AT]),
        ],
        mistakes=list(table.mistakes),
        headings=table.headings,
        arms=design.arms,
        kind=kind,
        columns=table.columns_used(),
    )


def _entry(
    table: FileTable, person: PersonRows, outcome: FileOutcome | None, arm: int | None
) -> OutcomeEntry:
    row = outcome.row if outcome else person.rows[0]
    entry = OutcomeEntry(
        row=row.number,
        participant=person.id,
        value=outcome.value if outcome else None,
        observed=outcome.observed if outcome else None,
        arm=arm,
        id_cell=table.cell(row, ID),
    )
    if outcome and outcome.time_in:
        entry.days = outcome.days
        entry.until = outcome.until
        entry.time_heading = table.headings[outcome.time_in]
        entry.time_cell = table.cell(row, outcome.time_in)
    return entry


def _wanted_columns(design: Design) -> list[ColumnSpec]:
    # A count or a time to an event has its own columns of dates.
    date_heading = None if design.outcome.kind.is_followed else _DATE_HEADING
    return [
        id_column(required=True),
        *outcome_columns(design.outcome),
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
            table.notices.append(
                f"The column {heading!r} was not read, so the outcomes have no dates. {problem} "
                "The same file can add the dates later."
            )
            return


class StoredOutcome(Protocol):
    @property
    def observed_at(self) -> datetime | None: ...

    @property
    def observed_on(self) -> date | None: ...


class EnrolledPerson(Protocol):
    """What a file's row is compared with: a participant as the trial has them."""

    id: str
    arm: int

    @property
    def value(self) -> float | None: ...

    @property
    def outcome(self) -> StoredOutcome | None: ...

    @property
    def known_enrolment(self) -> datetime | None: ...


_Person = TypeVar("_Person", bound=EnrolledPerson)


@dataclass(slots=True)
class NewOutcome(Generic[_Person]):
    row: int
    person: _Person
    value: float
    observed: datetime | date | None
    days: float | None = None


@dataclass(frozen=True)
class Reconciled(Generic[_Person]):
    new: list[NewOutcome[_Person]]
    unchanged: int
    newly_dated: list[NewOutcome[_Person]]
    """Those of the unchanged outcomes that have a date in the file, and none in the trial."""
    people: list[_Person | None]
    """The participant, if any, whom each of the file's entries is about."""
    notices: list[str]
    """The file's own notices, and any from comparing it with the trial."""
    days_by_row: Mapping[int, float] = field(default_factory=dict)
    """Each report's days, which a row may have given as a date."""


def reconcile(
    file: OutcomeFile, enrolled: Mapping[str, _Person], where: str = ""
) -> Reconciled[_Person]:
    """Find what is new in the file, or refuse it with its mistakes.

    `enrolled` is keyed by `fold(id)`. If it is not everyone, `where` says whom it covers, in words
    that end the sentence "Nobody with this id is enrolled".
    """
    comparison = Comparison(file, enrolled, where)
    refuse_in_row_order([*file.mistakes, *islice(comparison.mistakes(), MAX_LISTED_ERRORS)])
    new = []
    unchanged = 0
    newly_dated = []
    dates_to_check = []
    rows_with_another_date = []
    for entry, person in comparison.matches():
        if entry.value is None or person is None:
            continue
        observed = entry.observed
        if person.value is None:
            as_given = observed.as_given if observed else None
            new.append(NewOutcome(entry.row, person, entry.value, as_given))
        else:
            unchanged += 1
        if observed is None:
            continue
        stored = person.outcome
        if stored is None or stored.observed_at is None:
            dates_to_check.append(PersonDates(entry.row, person.known_enrolment, observed.at))
            if person.value is not None:
                newly_dated.append(NewOutcome(entry.row, person, person.value, observed.as_given))
        elif not _is_stored_date(observed, stored):
            rows_with_another_date.append(entry.row)
    notices = [*file.notices, *comparison.notices(), *early_outcome_notices(dates_to_check)]
    if rows_with_another_date:
        notices.append(
            f"Rows with the stored value but another date: {row_list(rows_with_another_date)}. "
            "The stored date was kept. To change it, correct the outcome."
        )
    return Reconciled(
        new=new,
        unchanged=unchanged,
        newly_dated=newly_dated,
        people=comparison.people,
        notices=notices,
    )


def value_as_cell(kind: OutcomeType, stored: float) -> str:
    """Write a stored value as a file would have it, for a message."""
    given = kind.as_given(stored)
    return given if isinstance(given, str) else f"{given:.15g}"


def _is_stored_date(observed: Moment, stored: StoredOutcome) -> bool:
    if observed.day and stored.observed_on:
        return observed.day == stored.observed_on
    # Earlier releases stored a calendar day as its start in the file's time zone.
    return observed.at == stored.observed_at


class Comparison(Generic[_Person]):
    """Matches each entry of a file with a participant, and finds where the two disagree."""

    def __init__(self, file: OutcomeFile, enrolled: Mapping[str, _Person], where: str) -> None:
        self._file = file
        self._enrolled = enrolled
        self._nobody_enrolled = f"Nobody with this id is enrolled{where}"
        self.people: list[_Person | None] = []
        self._matched_by_bare_id: list[tuple[OutcomeEntry, EnrolledPerson]] = []
        for entry in file.entries:
            # An id as it is shown comes first, as someone may really be enrolled as 1001.0.
            person = enrolled.get(fold(entry.participant))
            if person is None:
                person = enrolled.get(fold(bare_form(entry.id_cell)))
                if person is not None:
                    self._matched_by_bare_id.append((entry, person))
            self.people.append(person)

    def matches(self) -> Iterator[tuple[OutcomeEntry, _Person | None]]:
        return zip(self._file.entries, self.people, strict=True)

    def notices(self) -> Iterator[str]:
        if self._matched_by_bare_id:
            entry, person = self._matched_by_bare_id[0]
            yield (
                "Ids matched without their decimals or number format, such as "
                f"{entry.participant!r} to {person.id!r}: {len(self._matched_by_bare_id):,}."
            )

    def mistakes(self) -> Iterator[Mistake]:
        for entry, person in self.matches():
            doubt = None if entry.value is None else self._doubt_about_id(entry, person)
            if doubt:
                yield self._mistake(entry, ID, entry.participant, doubt)
            elif person and (person.value is not None or entry.arm is not None):
                yield from self._conflicts(entry, person)
        if self._matched_by_bare_id and not self._file.kind.is_followed:
            yield from self._ids_written_two_ways()

    def _ids_written_two_ways(self) -> Iterator[Mistake]:
        first_row_by_id: dict[str, int] = {}
        for entry, person in self.matches():
            if person is None or entry.value is None:
                continue
            first_row = first_row_by_id.setdefault(person.id, entry.row)
            if first_row != entry.row:
                detail = (
                    f"Row {first_row} is for {person.id} too. Write the id the same way in both."
                )
                yield self._mistake(entry, ID, entry.participant, detail)

    def _doubt_about_id(self, entry: OutcomeEntry, person: EnrolledPerson | None) -> str | None:
        """Say why it is not certain whose outcome this is, or give None if it is."""
        if person is None:
            return self._describe_unknown_id(entry)
        # A number has lost any leading zeros, whether it is a cell or is written as 1017.0.
        was_number = isinstance(entry.id_cell, NumberCell) or entry.participant != person.id
        if not was_number or not person.id.isdigit():
            return None
        ids_with_more_zeros = []
        for other_id in self._ids_by_number.get(_without_zeros(person.id), []):
            has_more_zeros = other_id.isdigit() and len(other_id) > len(person.id)
            if has_more_zeros and other_id not in self._ids_in_file:
                ids_with_more_zeros.append(other_id)
        if ids_with_more_zeros:
            return _suggest_lost_zeros("This id is stored as a number", ids_with_more_zeros)
        return None

    def _describe_unknown_id(self, entry: OutcomeEntry) -> str:
        if means_blank(entry.participant):
            return "This stands for a blank. Give the participant's id."
        if similar_ids := self._ids_by_number.get(_without_zeros(entry.id_cell)):
            return _suggest_lost_zeros(self._nobody_enrolled, similar_ids)
        return f"{self._nobody_enrolled}. Check the id."

    def _conflicts(self, entry: OutcomeEntry, person: EnrolledPerson) -> Iterator[Mistake]:
        kind = self._file.kind
        value = entry.value
        stored = person.value
        if (
            not kind.is_followed
            and value is not None
            and stored is not None
            and not math.isclose(value, stored, rel_tol=_SAME_VALUE_TOLERANCE)
        ):
            detail = (
                f"{person.id} already has the outcome {value_as_cell(kind, stored)}, and an import "
                "never overwrites. Correct the file, or correct the stored outcome first."
            )
            yield self._mistake(entry, VALUE, value_as_cell(kind, value), detail)
        if entry.arm is not None and entry.arm != person.arm:
            arms = self._file.arms
            detail = f"{person.id} was assigned to {arms[person.arm]!r}. Check the id and the arm."
            yield self._mistake(entry, "arm", arms[entry.arm], detail)

    def _mistake(self, entry: OutcomeEntry, name: str, cell: str, detail: str) -> Mistake:
        return mistake_in_cell(entry.row, self._file.headings[name], cell, detail)

    @cached_property
    def _ids_by_number(self) -> dict[str, list[str]]:
        """Group the enrolled ids that are numbers by what they are without leading zeros."""
        ids = defaultdict(list)
        for person in self._enrolled.values():
            if code_key(person.id).isdigit():
                ids[_without_zeros(person.id)].append(person.id)
        return ids

    @cached_property
    def _ids_in_file(self) -> set[str]:
        return {entry.participant for entry in self._file.entries}


def _without_zeros(participant: str) -> str:
    return code_key(participant).lstrip("0")


def _suggest_lost_zeros(problem: str, similar_ids: list[str]) -> str:
    return (
        f"{problem}. Is it {choices(similar_ids)}? Spreadsheets drop zeros: format the column as "
        "text, and give the id in full."
    )
