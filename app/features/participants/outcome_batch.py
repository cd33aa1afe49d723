"""Recording many outcomes at once. Only what is new is stored, and nothing if any is wrong."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from app.common.errors import InvalidInput, Mistake, Refusal, refuse_mistakes
from app.common.limits import MAX_LISTED_ERRORS
from app.common.requests.text import fold
from app.features.participants.new_values import is_new_value
from app.features.participants.schemas import (
    CheckedValue,
    OutcomeBatch,
    OutcomeRequest,
    RecordedBatch,
)
from app.stats.outcomes.followed import FollowUp
from app.stats.results.far_outcomes import far_outcomes
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.measurement import time_and_day
from app.trial.outcome_checks import date_notices, far_outcome_notice

_NewByPosition = Mapping[int, OutcomeRecorded]


def record_batch(context: TrialContext, batch: OutcomeBatch) -> RecordedBatch:
    return context.database.right_of_way.giving_way(lambda: _store(context, batch.outcomes))


def _store(context: TrialContext, requests: Sequence[OutcomeRequest]) -> RecordedBatch:
    with context.change() as ledger:
        for practice in {request.practice for request in requests}:
            ledger.state.require_kind(practice)
        judge = _BatchJudge(ledger, requests)
        refuse_mistakes(judge.mistakes())
        ledger.record_outcomes(judge.new.values())
        return RecordedBatch(
            recorded=len(judge.new),
            unchanged=len(requests) - len(judge.new),
            notices=list(islice(_notices(ledger, judge.new), MAX_LISTED_ERRORS)),
        )


class _BatchJudge:
    """It judges each outcome as if it were sent alone, after those that stand before it."""

    def __init__(self, ledger: Ledger, requests: Sequence[OutcomeRequest]) -> None:
        self._ledger = ledger
        self._requests = requests
        found = ledger.people.find_many(request.participant for request in requests)
        self._people = {
            key: person
            for key, person in found.items()
            if ledger.caller.covers_site(person.current_site)
        }
        self.new: dict[int, OutcomeRecorded] = {}
        """What is to be stored, by its position in the batch. `mistakes` fills it."""
        # Both are kept by the participant's sequence number and the outcome's name.
        self._first_position: dict[tuple[int, str], int] = {}
        self._queued_reports: dict[tuple[int, str], list[FollowUp]] = {}

    def mistakes(self) -> Iterator[Mistake]:
        for position, request in enumerate(self._requests):
            try:
                self._take(position, request)
            except Refusal as refusal:
                for mistake in refusal.mistakes or [Mistake((), refusal.detail)]:
                    yield mistake.under("outcomes", position)

    def _take(self, position: int, request: OutcomeRequest) -> None:
        found = self._people.get(fold(request.participant))
        checked = request.stored_for(self._ledger, request.participant, found)
        person, value, days, name = checked
        key = (person.sequence, name)
        if key in self._first_position:
            self._require_repeat(self._first_position[key], request, checked)
            return
        queued = self._queued_reports.get(key, ())
        if not is_new_value(self._ledger, checked, request.observed_at, queued):
            return

        observed = request.observed_at or request.date
        self.new[position] = OutcomeRecorded(person, value, observed, days=days, outcome=name)
        if days is None:
            self._first_position[key] = position
        else:
            self._queued_reports.setdefault(key, []).append(FollowUp(value, days))

    def _require_repeat(self, earlier: int, request: OutcomeRequest, checked: CheckedValue) -> None:
        """Refuse a second value of an outcome that has only one, unless it is the same."""
        first = self.new[earlier]
        first_as_a_time, _ = time_and_day(first.observed)
        if checked.value != first.value:
            field = "value"
            what = "another value"
        elif request.observed_at not in (first.observed, first_as_a_time):
            field = "observed_at"
            what = "this value with another date"
        else:
            return
        detail = f"outcomes[{earlier}] gives {first.person.id!r} {what}. Send only the right one."
        raise InvalidInput([Mistake((field,), detail)])


def _notices(ledger: Ledger, new: _NewByPosition) -> Iterator[str]:
    """Point out what looks wrong in the outcomes that have just been stored."""
    if new and ledger.state.takes_late_outcomes:
        yield "These outcomes are late: they are kept, but are not in the report."
    far_values = _far_values(ledger, new)
    for position, outcome in new.items():
        if outcome.value in far_values.get(outcome.outcome, ()):
            yield f"outcomes[{position}]: {far_outcome_notice(outcome.value)}"
        in_force = outcome.person.current(outcome.outcome)
        if in_force and in_force.days == outcome.days:
            for notice in date_notices(outcome.person, in_force, ledger.now):
                yield f"outcomes[{position}]: {notice}"


def _far_values(ledger: Ledger, new: _NewByPosition) -> dict[str, list[float]]:
    """Give the values that are far from the rest, by the name of their outcome."""
    people_by_outcome = defaultdict(list)
    for outcome in new.values():
        people_by_outcome[outcome.outcome].append(outcome.person)
    return {
        name: far_outcomes(ledger.people.outcomes_spanning(people, name))
        for name, people in people_by_outcome.items()
        if ledger.state.design.outcome_named(name).kind.can_be_far
    }
