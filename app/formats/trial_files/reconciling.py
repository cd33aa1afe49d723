"""Sets what a file says of one outcome against the participants as the trial has them."""

import math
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
from app.formats.cells.codes import code_key
from app.formats.cells.dates import Moment
from app.formats.cells.kinds import NumberCell
from app.formats.cells.mistakes import mistake_in_cell, refuse_in_row_order, row_list
from app.formats.cells.odd_dates import PersonDates, early_outcome_notices
from app.formats.trial_files.identifiers import bare_form, means_blank
from app.formats.trial_files.outcomes import OutcomeEntry, OutcomeFile
from app.formats.trial_files.table.columns import ID, VALUE
from app.stats.design.outcome import PRIMARY
from app.stats.outcomes.interface import OutcomeType

# A spreadsheet that saves an export again keeps only 15 digits of each value.
_SAME_VALUE_TOLERANCE = 1e-14


class StoredOutcome(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def observed_at(self) -> datetime | None: ...

    @property
    def observed_on(self) -> date | None: ...


class EnrolledPerson(Protocol):
    """What a file's row is compared with: a participant as the trial has them."""

    id: str
    arm: int

    def current(self, outcome: str) -> StoredOutcome | None: ...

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
    matches: list[tuple[OutcomeEntry, _Person | None]]
    """Each of the outcome's entries, with the participant, if any, whom it is about."""
    notices: list[str]
    """The file's own notices, and any from comparing it with the trial."""
    days_by_row: Mapping[int, float] = field(default_factory=dict)
    """Each report's days, which a row may have given as a date."""


def reconcile(
    file: OutcomeFile, enrolled: Mapping[str, _Person], where: str = "", outcome: str = PRIMARY
) -> Reconciled[_Person]:
    """Find what is new in the file of one outcome, or refuse it with its mistakes.

    `enrolled` is keyed by `fold(id)`. If it is not everyone, `where` says whom it covers, in words
    that end the sentence "Nobody with this id is enrolled".
    """
    comparison = Comparison(file, enrolled, where, outcome)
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
        stored = person.current(outcome)
        if stored is None:
            as_given = observed.as_given if observed else None
            new.append(NewOutcome(entry.row, person, entry.value, as_given))
        else:
            unchanged += 1
        if observed is None:
            continue
        if stored is None or stored.observed_at is None:
            dates_to_check.append(PersonDates(entry.row, person.known_enrolment, observed.at))
            if stored is not None:
                newly_dated.append(NewOutcome(entry.row, person, stored.value, observed.as_given))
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
        matches=list(comparison.matches()),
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

    def __init__(
        self, file: OutcomeFile, enrolled: Mapping[str, _Person], where: str, outcome: str
    ) -> None:
        self._file = file
        self._outcome = outcome
        self._kind, self._headings = file.outcomes[outcome]
        self._entries = [entry for entry in file.entries if entry.outcome == outcome]
        self._enrolled = enrolled
        self._nobody_enrolled = f"Nobody with this id is enrolled{where}"
        self._people: list[_Person | None] = []
        self._matched_by_bare_id: list[tuple[OutcomeEntry, EnrolledPerson]] = []
        for entry in self._entries:
            # An id as it is shown comes first, as someone may really be enrolled as 1001.0.
            person = enrolled.get(fold(entry.participant))
            if person is None:
                person = enrolled.get(fold(bare_form(entry.id_cell)))
                if person is not None:
                    self._matched_by_bare_id.append((entry, person))
            self._people.append(person)

    def matches(self) -> Iterator[tuple[OutcomeEntry, _Person | None]]:
        return zip(self._entries, self._people, strict=True)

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
            elif person:
                yield from self._conflicts(entry, person)
        if self._matched_by_bare_id and not self._kind.is_followed:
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
        kind = self._kind
        value = entry.value
        current = person.current(self._outcome)
        stored = current.value if current else None
        if (
            not kind.is_followed
            and value is not None
            and stored is not None
            and not math.isclose(value, stored, rel_tol=_SAME_VALUE_TOLERANCE)
        ):
            held = f"the outcome {value_as_cell(kind, stored)}"
            if self._outcome != PRIMARY:
                held = f"{value_as_cell(kind, stored)} for {self._outcome!r}"
            detail = (
                f"{person.id} already has {held}, and an import "
                "never overwrites. Correct the file, or correct the stored outcome first."
            )
            yield self._mistake(entry, VALUE, value_as_cell(kind, value), detail)
        if entry.arm is not None and entry.arm != person.arm:
            arms = self._file.arms
            detail = f"{person.id} was assigned to {arms[person.arm]!r}. Check the id and the arm."
            yield self._mistake(entry, "arm", arms[entry.arm], detail)

    def _mistake(self, entry: OutcomeEntry, name: str, cell: str, detail: str) -> Mistake:
        return mistake_in_cell(entry.row, self._headings[name], cell, detail)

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
