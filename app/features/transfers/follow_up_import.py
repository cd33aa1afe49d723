"""Setting a file's reports of a count or a time to an event against those that the trial has."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from app.common import clock
from app.common.errors import Mistake
from app.common.limits import MAX_LISTED_ERRORS
from app.formats.cells.mistakes import MistakeLog, mistake_in_cell, refuse_in_row_order
from app.formats.trial_files.follow_up import contradiction, days_differ, odd_days_notices
from app.formats.trial_files.outcomes import OutcomeEntry, OutcomeFile
from app.formats.trial_files.reconciling import Comparison, NewOutcome, Reconciled
from app.formats.trial_files.table.columns import VALUE
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.trial.follow_up import days_until, judge_report, randomized_on
from app.trial.outcome_checks import days_notices
from app.trial.person import Person
from app.trial.state import TrialState


class _RowReport(NamedTuple):
    entry: OutcomeEntry
    follow_up: FollowUp


def reconcile_follow_up(
    state: TrialState, file: OutcomeFile, enrolled: Mapping[str, Person], where: str, outcome: str
) -> Reconciled[Person]:
    """Find the reports that are new, each person's in order, or refuse the file with its mistakes.

    `enrolled`, `where` and `outcome` are as for `reconcile`.
    """
    comparison = Comparison(file, enrolled, where, outcome)
    entries_by_person = defaultdict(list)
    people = {}
    for entry, person in comparison.matches():
        if person is not None and entry.value is not None:
            entries_by_person[person.sequence].append(entry)
            people[person.sequence] = person
    judge = _Judge(state, outcome, file.outcomes[outcome].headings.get(VALUE))
    for sequence, entries in entries_by_person.items():
        judge.take(people[sequence], entries)
    refuse_in_row_order(
        [*file.mistakes, *islice(comparison.mistakes(), MAX_LISTED_ERRORS), *judge.mistakes]
    )
    return Reconciled(
        new=judge.new,
        unchanged=judge.known,
        newly_dated=[],
        matches=list(comparison.matches()),
        notices=[*file.notices, *comparison.notices(), *judge.notices()],
        days_by_row=judge.days_by_row,
    )


class _Judge:
    """Sorts each person's reports into the new, the known and the wrong."""

    def __init__(self, state: TrialState, outcome: str, value_heading: str | None) -> None:
        kind = state.design.outcome_named(outcome).kind
        assert isinstance(kind, FollowedOutcome), "only such an outcome has reports"
        self._kind = kind
        self._state = state
        self._outcome = outcome
        self._value_heading = value_heading
        self._now = clock.now()
        self.new: list[NewOutcome[Person]] = []
        self.known = 0
        self.mistakes = MistakeLog()
        self.days_by_row: dict[int, float] = {}
        self._rows_unlike_their_date: list[int] = []
        self._rows_in_future: list[int] = []

    def take(self, person: Person, entries: Sequence[OutcomeEntry]) -> None:
        reports = sorted(self._reports(person, entries), key=lambda report: report.follow_up.days)
        if mistake := self._contradiction_among(reports):
            self.mistakes.add(mistake)
            return
        queued: list[FollowUp] = []
        for entry, follow_up in reports:
            # The file's reports agree, so the last that is queued stands for them all.
            judgement = judge_report(self._kind, person, follow_up, queued[-1:], self._outcome)
            if judgement.refusal:
                detail = f"{judgement.refusal} Otherwise, correct or delete the row."
                self.mistakes.add(self._mistake_in_report(entry, detail))
            elif judgement.standing == "known":
                self.known += 1
            else:
                queued.append(follow_up)
                self._add_new(person, entry, follow_up)

    def _mistake_in_report(self, entry: OutcomeEntry, detail: str) -> Mistake:
        if self._value_heading is None:
            return entry.mistake_in_time(detail)
        return mistake_in_cell(entry.row, self._value_heading, entry.value_cell, detail)

    def _reports(self, person: Person, entries: Sequence[OutcomeEntry]) -> Iterator[_RowReport]:
        """Yield each entry that is sound, with its days."""
        for entry in entries:
            assert entry.value is not None
            try:
                follow_up = FollowUp(entry.value, self._days(person, entry))
            except ValueError as error:
                self.mistakes.add(entry.mistake_in_time(str(error)))
                continue
            if mistake := next(self._kind.days_mistakes(follow_up), None):
                self.mistakes.add(entry.mistake_in_time(mistake.detail))
                continue
            self.days_by_row[entry.row] = follow_up.days
            yield _RowReport(entry, follow_up)

    def _days(self, person: Person, entry: OutcomeEntry) -> float:
        if entry.days is not None:
            return entry.days
        assert entry.until, "a report has its days or its date"
        return days_until(self._state, person, entry.until)

    def _contradiction_among(self, reports: Sequence[_RowReport]) -> Mistake | None:
        """Compare one person's reports, which are in order. If neighbours agree, all do."""
        for earlier, later in pairwise(reports):
            detail = contradiction(
                self._kind, later.follow_up, earlier.follow_up, earlier.entry.row
            )
            if detail:
                return later.entry.mistake_in_time(detail)
        return None

    def _add_new(self, person: Person, entry: OutcomeEntry, follow_up: FollowUp) -> None:
        observed = entry.observed.as_given if entry.observed else None
        self.new.append(NewOutcome(entry.row, person, follow_up.events, observed, follow_up.days))
        start = randomized_on(self._state, person)
        if start and entry.until and days_differ(follow_up.days, (entry.until - start).days):
            self._rows_unlike_their_date.append(entry.row)
        if entry.days is not None and any(days_notices(person, entry.days, self._now)):
            self._rows_in_future.append(entry.row)

    def notices(self) -> Iterator[str]:
        return odd_days_notices(
            unlike_date=self._rows_unlike_their_date, in_future=self._rows_in_future
        )
