"""Taking in assignments that were made elsewhere, or made here and lost, stage by stage."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from app.stats.arrays import Chances
from app.trial.changes.enrolment import ParticipantEnrolled
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.changes.stages import StageClosed
from app.trial.live import LiveTrial
from app.trial.person import Person


@dataclass(frozen=True, slots=True)
class PastOutcome:
    person: Person
    value: float
    observed: datetime | date | None
    stage: int


def backfill(
    trial: LiveTrial,
    people: Sequence[Person],
    outcomes: Sequence[PastOutcome],
    open_stage: int,
    trigger: Literal["import", "recovery"],
    reason: str | None,
    *,
    before_enrolling: Callable[[Person], None] | None = None,
    after_enrolling: Callable[[list[Person]], None] | None = None,
    ran_with: Callable[[int], list[Chances] | None] = lambda _stage: None,
    closing_times: Mapping[int, datetime] | None = None,
) -> None:
    """Live through the stages again until `open_stage` is open. `people` are in stage order.

    `after_enrolling` is given each stage's people, and `ran_with` gives the probabilities of a
    stage that another system ran. `closing_times` are by stage, where they are known.
    """
    state = trial.state
    enrolling: dict[int, list[Person]] = defaultdict(list)
    arriving: dict[int, list[PastOutcome]] = defaultdict(list)
    for person in people:
        enrolling[person.stage].append(person)
    for outcome in outcomes:
        arriving[outcome.stage].append(outcome)
    while True:
        for person in enrolling[state.stage]:
            if before_enrolling:
                before_enrolling(person)
            trial.apply(ParticipantEnrolled(person, reason=reason))
        if after_enrolling:
            after_enrolling(enrolling[state.stage])
        for past in arriving[state.stage]:
            recorded = OutcomeRecorded(past.person, past.value, past.observed, reason=reason)
            recorded.recovered = trigger == "recovery"
            trial.apply(recorded)
        if state.stage >= open_stage:
            return
        ends = state.protocol.stage_ends
        closed_at = min(ends[state.stage - 1], trial.now) if ends else trial.now
        if closing_times and state.stage in closing_times:
            closed_at = closing_times[state.stage]
        trial.apply(StageClosed(trigger, closed_at, ran_with(state.stage)))
