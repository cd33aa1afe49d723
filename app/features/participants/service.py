from collections.abc import Sequence
from contextlib import suppress

from app.common import clock
from app.common.blinding import Visibility
from app.common.errors import (
    DatabaseUnavailable,
    Mistake,
    OutcomeExists,
    ParticipantNotFound,
    Refusal,
    refuse_mistakes,
)
from app.common.paging import Page, Paging
from app.common.requests.lookalikes import plain_form, slips_of
from app.features.participants.admission import admit, similar_ids
from app.features.participants.schemas import (
    Assignment,
    EnrolmentCheck,
    EnrolmentRequest,
    Outcome,
    OutcomeRequest,
    Participant,
)
from app.storage.ledger.context import TrialContext, log_read
from app.storage.ledger.ledger import Ledger
from app.trial.changes.enrolment import ParticipantEnrolled
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.changes.stages import StageClosed
from app.trial.outcome_checks import (
    far_notices,
    is_same_date,
    require_not_duplicate,
    was_superseded,
)
from app.trial.person import Person
from app.trial.randomizing import randomized

_Answer = tuple[Assignment, bool] | Exception


def enrol_each(requests: Sequence[tuple[TrialContext, EnrolmentRequest]]) -> list[_Answer]:
    """Enrolments to one trial, in turn, in one transaction. All are answered after its commit."""
    try:
        return _enrol_together(requests)
    except DatabaseUnavailable as outage:
        return [outage] * len(requests)
    except Exception as fault:
        if len(requests) == 1:
            return [fault]
    # Nothing was stored. Alone, only the one that caused the fault meets it again.
    return [answer for request in requests for answer in enrol_each([request])]


def _enrol_together(requests: Sequence[tuple[TrialContext, EnrolmentRequest]]) -> list[_Answer]:
    answers: list[_Answer] = []
    with requests[0][0].expecting(None).change() as ledger:
        for context, request in requests:
            ledger.caller = context.caller
            try:
                ledger.state.require_kind(context.practice)
                answers.append(enrol(ledger, request))
            except Refusal as refusal:
                answers.append(refusal)
    return answers


def check_enrolment(context: TrialContext, request: EnrolmentRequest) -> EnrolmentCheck:
    with context.read() as view:
        admitted, state = admit(view, request, clock.now()), view.state
        return EnrolmentCheck(
            id=request.id,
            covariates=state.design.covariates.named(admitted.profile),
            site=admitted.site,
            practice=state.protocol.practice,
            already_enrolled=admitted.known is not None,
            similar_ids=similar_ids(view, request.id, admitted),
        )


def record_outcome(context: TrialContext, request: OutcomeRequest) -> tuple[Outcome, bool]:
    with context.change() as ledger:
        refuse_mistakes(ledger.state.design.outcome.mistakes(request.value))
        person = ledger.person(request.participant)
        is_new = person.value != request.value or not is_same_date(person, request.observed_at)
        if is_new:
            require_not_duplicate(ledger, person)
            _require_no_outcome(ledger, person, request)
            ledger.apply(OutcomeRecorded(person, request.value, request.observed_at))
        outcome = Outcome.of(person)
        outcome.notices += far_notices(ledger, person, request.value)
        return outcome, is_new


def doubts_about_value(context: TrialContext, participant_id: str, value: float) -> list[str]:
    """Give the notices that this value would get as their outcome. Nothing is stored."""
    with context.read() as view:
        return list(far_notices(view, view.person(participant_id), value))


def get(context: TrialContext, participant_id: str) -> Participant:
    with context.read("a participant", Visibility.ARMS, of=participant_id) as view:
        return Participant.of(view, view.person(participant_id))


def by_id_or_kit(context: TrialContext, text: str) -> list[Participant]:
    """Find whoever has this id, and whoever has or had the kit with this code.

    These can be two people, the first by id, and then the reader must say which is meant.
    """
    with context.read() as view:
        [kit] = view.kits.find([text])
        named = [view.people.find(text)]
        if kit and kit.participant:
            named.append(view.people.find(kit.participant))
        ids = [x.id for x in named if x and view.caller.covers_site(x.current_site)]
    # With nobody found, looking the text up gives the usual refusal.
    return [get(context, each) for each in dict.fromkeys(ids or [text])]


def search(context: TrialContext, text: str) -> tuple[list[Participant], bool]:
    """Give those who have just this id or kit, and true; or else those who may be meant."""
    with suppress(ParticipantNotFound):
        return by_id_or_kit(context, text), True
    with context.read() as view:
        found = view.people.among({plain_form(text), *slips_of(text)})
    return [get(context, person.id) for person in found], False


def latest(context: TrialContext, paging: Paging) -> Page[Participant]:
    """The newest first."""
    [before] = paging.numbers(0)
    with context.read(f"the latest {paging.limit} participants", Visibility.ARMS) as view:
        people = view.people.latest(paging.limit + 1, before)
    return paging.page(people, lambda person: Participant.of(view, person), lambda p: p.sequence)


def list_participants(context: TrialContext, paging: Paging) -> Page[Participant]:
    [after] = paging.numbers(0)
    with context.read(
        f"up to {paging.limit} participants after number {after}", Visibility.ARMS
    ) as view:
        people = list(view.people.at_own_sites(after, paging.limit + 1))
    return paging.page(people, lambda person: Participant.of(view, person), lambda p: p.sequence)


def enrol(ledger: Ledger, request: EnrolmentRequest) -> tuple[Assignment, bool]:
    """Every refusal comes before the first write, since the transaction goes on after one."""
    site, profile, known = admit(ledger, request, ledger.now)
    if known:
        log_read(ledger, "an assignment, on a retry", Visibility.ARMS, known)
        return Assignment.of(ledger, known), False
    if ledger.state.closes_on_next_enrolment:
        ledger.apply(StageClosed("when_full", ledger.now))
    person = randomized(ledger, request.id, site, profile)
    ledger.apply(ParticipantEnrolled(person))
    return Assignment.of(ledger, person), True


def _require_no_outcome(ledger: Ledger, person: Person, request: OutcomeRequest) -> None:
    if person.value == request.value:
        field, state = "observed_at", "has this outcome already, with another date"
    elif person.value is not None:
        field, state = "value", "already has another outcome"
    elif was_superseded(person, request.value):
        field, state = "value", "had this outcome corrected or retracted"
    else:
        return
    detail = f"{person.id!r} {state}. If yours is right, enter it as a correction, with a reason."
    raise OutcomeExists(detail, [Mistake((field,), detail)])
