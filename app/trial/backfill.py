"""Taking in assignments that were made elsewhere, or made here and lost, stage by stage."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from app.stats.arrays import Chances
from app.stats.design.outcome import PRIMARY
from app.trial.changes.enrolment import ParticipantEnrolled
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.changes.stages import StageClosed
from app.trial.live import LiveTrial
from app.trial.person import Person


@dataclass(frozen=True, slots=True)
class PastOutcome:
    """An outcome to take in, with the stage in which it came."""

    person: Person
    value: float
    observed: datetime | date | None
    stage: int
    days: float | None = None
    outcome: str = PRIMARY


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

    `before_enrolling` is given each person, and `after_enrolling` each stage's people. `ran_with`
    gives the probabilities of a stage that another system ran. `closing_times` are by stage, where
    they are known.
    """
    state = trial.state
    people_by_stage: dict[int, list[Person]] = defaultdict(list)
    for person in people:
        people_by_stage[person.stage].append(person)
    outcomes_by_stage: dict[int, list[PastOutcome]] = defaultdict(list)
    for outcome in outcomes:
        outcomes_by_stage[outcome.stage].append(outcome)

    while True:
        for person in people_by_stage[state.stage]:
            if before_enrolling:
                before_enrolling(person)
            trial.apply(ParticipantEnrolled(person, reason=reason))
        if after_enrolling:
            after_enrolling(people_by_stage[state.stage])
        for outcome in outcomes_by_stage[state.stage]:
            recorded = OutcomeRecorded(
                _as_stored_now(trial, outcome.person) if trigger == "recovery" else outcome.person,
                outcome.value,
                outcome.observed,
                days=outcome.days,
                outcome=outcome.outcome,
                recovered=trigger == "recovery",
                reason=reason,
            )
            trial.apply(recorded)
        if state.stage >= open_stage:
            return
        closed_at = _closing_time(trial, closing_times or {})
        trial.apply(StageClosed(trigger, closed_at, ran_with=ran_with(state.stage)))


def _as_stored_now(trial: LiveTrial, person: Person) -> Person:
    """Read someone afresh, since closing a stage moves on what was entered after the restore."""
    if not person.measurements:
        return person
    return trial.people.find(person.id) or person


def _closing_time(trial: LiveTrial, known_times: Mapping[int, datetime]) -> datetime:
    """Give the time at which the open stage is taken to have closed."""
    stage = trial.state.stage
    assumed = trial.now
    if stage_ends := trial.state.protocol.stage_ends:
        assumed = min(stage_ends[stage - 1], trial.now)
    return known_times.get(stage, assumed)
