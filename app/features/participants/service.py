"""Enrolling participants, recording their outcomes, and looking them up."""

from collections.abc import Sequence
from contextlib import suppress

from app.common import clock
from app.common.blinding import Visibility
from app.common.errors import (
    DatabaseUnavailable,
    ParticipantNotFound,
    Refusal,
)
from app.common.requests.lookalikes import mistypings_of, plain_form
from app.features.participants.admission import admit, similar_ids
from app.features.participants.new_values import is_new_value
from app.features.participants.schemas import (
    Assignment,
    EnrolmentCheck,
    EnrolmentRequest,
    Outcome,
    OutcomeRequest,
    Participant,
    ReportedValue,
)
from app.storage.ledger.context import TrialContext, log_read
from app.storage.ledger.ledger import Ledger
from app.trial.changes.enrolment import ParticipantEnrolled
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.changes.stages import StageClosed
from app.trial.outcome_checks import (
    days_notices,
    far_outcome_notices,
)
from app.trial.randomizing import randomized

_OLDER_REPORT = "Nothing was stored, since this later report says as much and more."

_QueuedEnrolment = tuple[TrialContext, EnrolmentRequest]
_Answer = tuple[Assignment, bool] | Exception
"""This is the assignment and whether it is new, or else the reason why the enrolment failed."""


def enrol_each(requests: Sequence[_QueuedEnrolment]) -> list[_Answer]:
    """Enrol people to one trial, in turn and in one transaction. Answer all after its commit."""
    try:
        return _enrol_together(requests)
    except DatabaseUnavailable as outage:
        return [outage] * len(requests)
    except Exception as fault:
        if len(requests) == 1:
            return [fault]
    # Nothing was stored. Each is tried again alone, so that only the one at fault fails.
    answers = []
    for request in requests:
        answers += enrol_each([request])
    return answers


def _enrol_together(requests: Sequence[_QueuedEnrolment]) -> list[_Answer]:
    answers: list[_Answer] = []
    # The first request takes the lock for all. Each has its own caller, and its own expectation of
    # a practice or a real trial, so those are dealt with one by one.
    first_context, _ = requests[0]
    with first_context.expecting(practice=None).change() as ledger:
        if len(requests) > 1:
            ledger.people.note_unused_ids(request.id for _, request in requests)
        for context, request in requests:
            ledger.act_for(context.caller)
            try:
                ledger.state.require_kind(context.practice)
                answers.append(enrol(ledger, request))
            except Refusal as refusal:
                answers.append(refusal)
    return answers


def enrol(ledger: Ledger, request: EnrolmentRequest) -> tuple[Assignment, bool]:
    """Randomize someone, unless this is a retry. Give their assignment, and whether it is new.

    Every refusal must come before the first write, since the transaction goes on after a refusal.
    """
    site, profile, already_enrolled = admit(ledger, request, ledger.now)
    if already_enrolled:
        log_read(ledger, "an assignment, on a retry", Visibility.ARMS, already_enrolled)
        return Assignment.of(ledger, already_enrolled), False
    if ledger.state.closes_on_next_enrolment:
        ledger.apply(StageClosed("when_full", ledger.now))
    person = randomized(ledger, request.id, site, profile)
    ledger.apply(ParticipantEnrolled(person))
    return Assignment.of(ledger, person), True


def check_enrolment(context: TrialContext, request: EnrolmentRequest) -> EnrolmentCheck:
    """Run the same checks as an enrolment, but randomize nobody."""
    with context.read() as view:
        admitted = admit(view, request, clock.now())
        return EnrolmentCheck(
            id=request.id,
            covariates=view.state.design.covariates.named(admitted.profile),
            site=admitted.site,
            practice=view.state.protocol.practice,
            already_enrolled=admitted.already_enrolled is not None,
            similar_ids=similar_ids(view, request.id, admitted),
        )


def record_outcome(context: TrialContext, request: OutcomeRequest) -> tuple[Outcome, bool]:
    """Record an outcome, unless this is a retry. Give the outcome, and whether it is new."""
    with context.change() as ledger:
        design = ledger.state.design
        checked = request.stored_for(ledger, request.participant)
        person, value, days, name = checked
        is_new = is_new_value(ledger, checked, request.observed_at)
        if is_new:
            observed = request.observed_at or request.date
            ledger.apply(OutcomeRecorded(person, value, observed, days=days, outcome=name))

        in_force = person.current(name)
        assert in_force is not None, "it was recorded now or before"
        outcome = Outcome.of(design, person, in_force)
        outcome.notices += far_outcome_notices(ledger, person, value, name)
        if in_force.days != days:
            outcome.notices.append(_OLDER_REPORT)
        return outcome, is_new


def outcome_value_notices(
    context: TrialContext, participant_id: str, reported: ReportedValue
) -> list[str]:
    """Give the notices that this value would get as their outcome. Nothing is stored."""
    with context.read() as view:
        person, value, days, name = reported.stored_for(view, participant_id)
        return [
            *far_outcome_notices(view, person, value, name),
            *days_notices(person, days, clock.now()),
        ]


def get(context: TrialContext, participant_id: str) -> Participant:
    with context.read("a participant", Visibility.ARMS, of=participant_id) as view:
        return Participant.of(view, view.person(participant_id))


def by_id_or_kit(context: TrialContext, text: str) -> list[Participant]:
    """Find whoever has this id, and whoever has or had the kit with this code.

    These can be two people, the first by id, and then the reader must say which is meant.
    """
    with context.read() as view:
        [kit] = view.kits.find([text])
        matches = [view.people.find(text)]
        if kit and kit.participant:
            matches.append(view.people.find(kit.participant))
        ids = []
        for person in matches:
            if person and view.caller.covers_site(person.current_site) and person.id not in ids:
                ids.append(person.id)
    if not ids:
        # Looking the text up as an id gives the usual refusal.
        return [get(context, text)]
    return [get(context, participant_id) for participant_id in ids]


def search(context: TrialContext, text: str) -> tuple[list[Participant], bool]:
    """Find those with exactly this id or kit, or else those with a similar id.

    The flag says whether the match was exact.
    """
    with suppress(ParticipantNotFound):
        return by_id_or_kit(context, text), True
    with context.read() as view:
        similar = view.people.among({plain_form(text), *mistypings_of(text)})
    return [get(context, person.id) for person in similar], False
