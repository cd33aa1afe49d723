"""A file of outcomes: read with no knowledge of the trial, then set against it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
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
from app.formats.cells.mistakes import in_cell, refuse_in_row_order, row_list
from app.formats.cells.odd_dates import PersonDates, early_outcomes
from app.formats.cells.options import OutcomeOptions
from app.formats.trial_files.arms import Arms
from app.formats.trial_files.date_columns import Dates, unread_dates
from app.formats.trial_files.identifiers import IdsAsShown, bare_form, means_blank
from app.formats.trial_files.marked_rows import REVIEW_COLUMN
from app.formats.trial_files.people import agreed, gather_people, outcome_of
from app.formats.trial_files.table.columns import ID, VALUE, ColumnSpec, id_column, value_columns
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import ColumnsUsed
from app.formats.trial_files.values import Values, value_meanings
from app.stats.design.design import Design

OBSERVED = "observed_at"
_MEASURING = "measured|measurement|observed|observation|assessed|assessment|visit|outcome|result"
_DATE_HEADING = re.compile(
    rf"(date|adt|date(of)?({_MEASURING})|({_MEASURING})(date|on|at))(\(.*\))?"
)
# A spreadsheet that saves an export again keeps only 15 digits of each value.
_SAME_VALUE = 1e-14


@dataclass(slots=True)
class OutcomeEntry:
    row: int
    participant: str
    value: float | None
    """None for a person who is skipped."""
    observed: Moment | None
    arm: int | None
    id_cell: str
    """As the file holds it, which may be as a number or with a format."""

    @property
    def observed_at(self) -> datetime | None:
        """For a calendar day, its start in the file's time zone."""
        return self.observed.at if self.observed else None


@dataclass(frozen=True)
class OutcomeFile:
    entries: list[OutcomeEntry]
    """One a person, in file order."""
    skipped: int
    """The people with no value."""
    notices: list[str]
    mistakes: list[Mistake]
    headings: Mapping[str, str]
    arms: list[str]
    columns: ColumnsUsed


class StoredOutcome(Protocol):
    @property
    def observed_at(self) -> datetime | None: ...

    @property
    def observed_on(self) -> date | None: ...


class Enrolled(Protocol):
    """What a file's row is compared with: a participant as the trial has them."""

    id: str
    arm: int

    @property
    def value(self) -> float | None: ...

    @property
    def outcome(self) -> StoredOutcome | None: ...

    @property
    def known_enrolment(self) -> datetime | None: ...


_Person = TypeVar("_Person", bound=Enrolled)


@dataclass(slots=True)
class NewOutcome(Generic[_Person]):
    row: int
    person: _Person
    value: float
    observed: datetime | date | None


@dataclass(frozen=True)
class Reconciled(Generic[_Person]):
    new: list[NewOutcome[_Person]]
    unchanged: int
    newly_dated: list[NewOutcome[_Person]]
    """Those of the unchanged that have a date in the file, and none in the trial."""
    people: list[_Person | None]
    """Whom each of the file's entries is about."""
    notices: list[str]
    """The file's own, and any from comparing it with the trial."""


def read_outcomes(
    data: bytes, design: Design, options: OutcomeOptions, *, read_arms: bool
) -> OutcomeFile:
    """Raises only if there is no table to read. `reconcile` raises the mistakes in its rows."""
    meanings = {VALUE: value_meanings(design), "arm": design.arms if read_arms else None}
    codes, missing = read_codes(options, meanings), missing_codes(options)
    table = FileTable(data, _columns(design), options, ignored="" if read_arms else "arm")
    values = Values(table, design, codes[VALUE], skip_struck=True)
    _drop_unreadable_dates(table, values)
    dates = Dates(table, OBSERVED)
    arms = Arms(design.arms, codes["arm"], missing)
    entries, has_arms = [], "arm" in table
    for person in gather_people(table, IdsAsShown(table), needs_id=values.is_given):
        outcome = outcome_of(table, person.rows, values, dates)
        if outcome is None and means_blank(person.id):
            continue
        row = outcome.row if outcome else person.rows[0]
        entries.append(
            OutcomeEntry(
                row=row.number,
                participant=person.id,
                value=outcome.value if outcome else None,
                observed=outcome.observed if outcome else None,
                arm=agreed(table, person.rows, "arm", arms) if has_arms else None,
                id_cell=table.cell(row, ID),
            )
        )
    return OutcomeFile(
        entries,
        skipped=sum(entry.value is None for entry in entries),
        notices=[
            *table.notices,
            *values.notices(),
            *dates.notices(),
            *unread_dates(table, [OBSERVED]),
        ],
        mistakes=list(table.mistakes),
        headings=table.headings,
        arms=design.arms,
        columns=table.columns_used(),
    )


def _columns(design: Design) -> list[ColumnSpec]:
    return [
        id_column(required=True),
        *value_columns(design.outcome),
        ColumnSpec(OBSERVED, pattern=_DATE_HEADING, only_if_clear=True),
        ColumnSpec("arm"),
        REVIEW_COLUMN,
    ]


def _drop_unreadable_dates(table: FileTable, values: Values) -> None:
    """A column that is only guessed to hold the dates is no reason to refuse the outcomes."""
    if OBSERVED not in table or OBSERVED in table.chosen or table.all_headings.find(OBSERVED):
        return
    heading = table.headings[OBSERVED]
    dates = Dates(table, OBSERVED)
    for row in table.rows:
        cell = table.cell(row, OBSERVED)
        try:
            if cell and values.is_given(row):
                dates(cell)
        except BadCell as error:
            trouble = in_cell(row.number, heading, cell, str(error)).detail
            table.leave_unread(OBSERVED)
            table.notices.append(
                f"The column {heading!r} was not read, so the outcomes have no dates. {trouble} "
                "The same file can add the dates later."
            )
            return


def reconcile(
    file: OutcomeFile, enrolled: Mapping[str, _Person], where: str = ""
) -> Reconciled[_Person]:
    """What is new in the file. `enrolled` is keyed by `fold(id)`; `where` says whom it covers."""
    comparison = _Comparison(file, enrolled, where)
    refuse_in_row_order([*file.mistakes, *islice(comparison.mistakes(), MAX_LISTED_ERRORS)])
    new = []
    newly_dated = []
    dated = []
    redated = []
    unchanged = 0
    for entry, person in comparison.matches():
        if entry.value is None or person is None:
            continue
        observed = entry.observed
        if person.value is None:
            new.append(NewOutcome(entry.row, person, entry.value, observed and observed.as_given))
        else:
            unchanged += 1
        if observed is None:
            continue
        stored = person.outcome
        if stored is None or stored.observed_at is None:
            dated.append(PersonDates(entry.row, person.known_enrolment, observed.at))
            if person.value is not None:
                newly_dated.append(NewOutcome(entry.row, person, person.value, observed.as_given))
        elif not _is_stored_date(observed, stored):
            redated.append(entry.row)
    notices = [*file.notices, *comparison.notices(), *early_outcomes(dated)]
    if redated:
        notices.append(
            f"Rows with the stored value but another date: {row_list(redated)}. The stored date "
            "was kept. To change it, correct the outcome."
        )
    people = [person for _, person in comparison.matches()]
    return Reconciled(
        new=new, unchanged=unchanged, newly_dated=newly_dated, people=people, notices=notices
    )


def _is_stored_date(observed: Moment, stored: StoredOutcome) -> bool:
    """Earlier releases stored a calendar day as its start in the file's time zone."""
    if observed.day and stored.observed_on:
        return observed.day == stored.observed_on
    return observed.at == stored.observed_at


class _Comparison(Generic[_Person]):
    def __init__(self, file: OutcomeFile, enrolled: Mapping[str, _Person], where: str) -> None:
        self._file, self._enrolled = file, enrolled
        self._unknown = f"Nobody with this id is enrolled{where}"
        self._people = [enrolled.get(fold(entry.participant)) for entry in file.entries]
        # An id as it is shown comes first, as someone may really be enrolled as 1001.0.
        self._respelled: list[tuple[OutcomeEntry, Enrolled]] = []
        for at, entry in enumerate(file.entries):
            if self._people[at] is None and (
                person := enrolled.get(fold(bare_form(entry.id_cell)))
            ):
                self._people[at] = person
                self._respelled.append((entry, person))

    def matches(self) -> Iterator[tuple[OutcomeEntry, _Person | None]]:
        return zip(self._file.entries, self._people, strict=True)

    def notices(self) -> Iterator[str]:
        for entry, person in self._respelled[:1]:
            yield (
                f"Ids matched without their decimals or number format, such as "
                f"{entry.participant!r} to {person.id!r}: {len(self._respelled):,}."
            )

    def mistakes(self) -> Iterator[Mistake]:
        for entry, person in self.matches():
            if entry.value is not None and (doubt := self._doubt(entry, person)):
                yield self._at(entry, ID, entry.participant, doubt)
            elif person and (person.value is not None or entry.arm is not None):
                yield from self._conflicts(entry, person)
        if self._respelled:
            yield from self._written_two_ways()

    def _written_two_ways(self) -> Iterator[Mistake]:
        rows: dict[str, int] = {}
        for entry, person in self.matches():
            if person is None or entry.value is None:
                continue
            if (first := rows.setdefault(person.id, entry.row)) != entry.row:
                detail = f"Row {first} is for {person.id} too. Write the id the same way in both."
                yield self._at(entry, ID, entry.participant, detail)

    def _doubt(self, entry: OutcomeEntry, person: Enrolled | None) -> str | None:
        """Why it is not certain whose outcome this is."""
        if person is None:
            if means_blank(entry.participant):
                return "This stands for a blank. Give the participant's id."
            alike = self._by_digits.get(_without_zeros(entry.id_cell), [])
            return _zeros_lost(self._unknown, alike) if alike else f"{self._unknown}. Check the id."
        # A number has lost any leading zeros, whether it is a cell or is written as 1017.0.
        was_number = isinstance(entry.id_cell, NumberCell) or entry.participant != person.id
        if not (was_number and person.id.isdigit()):
            return None
        alike = self._by_digits.get(_without_zeros(person.id), [])
        alike = [
            i for i in alike if i.isdigit() and len(i) > len(person.id) and i not in self._listed
        ]
        return _zeros_lost("This id is stored as a number", alike) if alike else None

    def _conflicts(self, entry: OutcomeEntry, person: Enrolled) -> Iterator[Mistake]:
        value, stored, arms = entry.value, person.value, self._file.arms
        if not (
            value is None or stored is None or math.isclose(value, stored, rel_tol=_SAME_VALUE)
        ):
            detail = (
                f"{person.id} already has the outcome {stored:.15g}, and an import never "
                "overwrites. Correct the file, or correct the stored outcome first."
            )
            yield self._at(entry, VALUE, f"{value:.15g}", detail)
        if entry.arm is not None and entry.arm != person.arm:
            detail = f"{person.id} was assigned to {arms[person.arm]!r}. Check the id and the arm."
            yield self._at(entry, "arm", arms[entry.arm], detail)

    def _at(self, entry: OutcomeEntry, name: str, cell: str, detail: str) -> Mistake:
        return in_cell(entry.row, self._file.headings[name], cell, detail)

    @cached_property
    def _by_digits(self) -> dict[str, list[str]]:
        alike = defaultdict(list)
        for person in self._enrolled.values():
            if code_key(person.id).isdigit():
                alike[_without_zeros(person.id)].append(person.id)
        return alike

    @cached_property
    def _listed(self) -> set[str]:
        return {entry.participant for entry in self._file.entries}


def _without_zeros(participant: str) -> str:
    return code_key(participant).lstrip("0")


def _zeros_lost(problem: str, alike: list[str]) -> str:
    return (
        f"{problem}. Is it {choices(alike)}? Spreadsheets drop zeros: format the column as text, "
        "and give the id in full."
    )
