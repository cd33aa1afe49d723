from app.common.errors import InvalidInput, Mistake, NoOutcome, refuse_mistakes
from app.common.policy import Visibility
from app.features.corrections.schemas import (
    AboutParticipant,
    BaselineCorrection,
    OutcomeCorrection,
    StatusChange,
    Unblinding,
)
from app.features.participants.schemas import Participant
from app.storage.ledger.chain import Action, Fields
from app.storage.ledger.context import TrialContext, log_read
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.person import Person


def correct_baseline(context: TrialContext, request: BaselineCorrection) -> Participant:
    with context.change() as ledger:
        strata = ledger.state.design.strata
        refuse_mistakes(strata.mistakes(request.covariates))
        person = ledger.person(request.participant)
        old = {"covariates": strata[person.current_stratum]}
        person.correct_baseline(strata.number(request.covariates))
        new = {"covariates": strata[person.current_stratum]}
        return _saved(ledger, person, "baseline-corrected", old, new, request.reason)


def correct_outcome(context: TrialContext, request: OutcomeCorrection) -> Participant:
    with context.change() as ledger:
        refuse_mistakes(ledger.state.design.outcome.mistakes(request.value))
        person = _with_outcome_history(ledger, request.participant)
        if person.value is None:
            ledger.add_outcomes([(person, request.value, request.observed_at)], request.reason)
            return _shown(ledger, person)
        old = person.outcome_fields()
        person.value, person.observed_at = request.value, request.observed_at or person.observed_at
        new = person.outcome_fields()
        return _saved(ledger, person, "outcome-corrected", old, new, request.reason)


def retract_outcome(context: TrialContext, request: AboutParticipant) -> Participant:
    with context.change() as ledger:
        person = _with_outcome_history(ledger, request.participant)
        old = person.outcome_fields()
        if person.value is not None:
            person.retract_outcome()
            ledger.state.outcomes -= 1
        new = person.outcome_fields()
        return _saved(ledger, person, "outcome-retracted", old, new, request.reason)


def change_status(context: TrialContext, request: StatusChange) -> Participant:
    with context.change() as ledger:
        person = ledger.person(request.participant)
        old = person.status_fields()
        person.status = request.status
        person.same_as = request.same_as and _first_id(ledger, person, request.same_as)
        return _saved(ledger, person, "status-changed", old, person.status_fields(), request.reason)


def unblind(context: TrialContext, request: AboutParticipant) -> Unblinding:
    """Recorded every time: each call shows the arm to someone."""
    with context.change() as ledger:
        person = ledger.person(request.participant)
        arm = ledger.state.design.arms[person.arm]
        person.unblinded = True
        ledger.save_people([person])
        ledger.record(person.event("participant-unblinded", None, {"arm": arm}, request.reason))
        return Unblinding(participant=person.id, arm=arm)


def _saved(
    ledger: Ledger, person: Person, action: Action, old: Fields, new: Fields, reason: str
) -> Participant:
    """A correction that changes nothing is a retry, and leaves no entry."""
    if old != new:
        # A late outcome is no part of the locked result, so it can still be put right.
        if not old.get("late"):
            ledger.state.require_incomplete()
        ledger.save_people([person])
        ledger.record(person.event(action, old, new, reason))
    return _shown(ledger, person)


def _shown(ledger: Ledger, person: Person) -> Participant:
    log_read(ledger, "a participant", Visibility.ARMS, person)
    return Participant.of(ledger, person)


def _with_outcome_history(ledger: Ledger, participant_id: str) -> Person:
    person = ledger.person(participant_id)
    if person.value is None and person.retracted_value is None:
        detail = f"{person.id!r} has no outcome. Check the id, or record the outcome as a new one."
        raise NoOutcome(detail, [Mistake(("participant",), detail)])
    return person


def _first_id(ledger: Ledger, duplicate: Person, same_as: str) -> str:
    first = ledger.person(same_as, "same_as")
    if first.sequence >= duplicate.sequence:
        detail = "The first randomization counts. Mark the later id, and give the earlier one here."
    elif not first.analysed:
        detail = f"{first.id!r} is itself a duplicate. Give the person's very first id."
    else:
        return first.id
    raise InvalidInput([Mistake(("same_as",), detail)])
