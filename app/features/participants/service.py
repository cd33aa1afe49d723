from collections.abc import Sequence

from app.common.errors import (
    DatabaseUnavailable,
    Mistake,
    OutcomeExists,
    ParticipantExists,
    Refusal,
    refuse_mistakes,
)
from app.common.paging import Page, Paging
from app.common.policy import Visibility
from app.common.requests.text import fold
from app.features.participants.schemas import (
    Assignment,
    EnrolmentRequest,
    Outcome,
    OutcomeRequest,
    Participant,
)
from app.storage.ledger.changes.enrolment import ParticipantEnrolled
from app.storage.ledger.changes.outcomes import OutcomeRecorded
from app.storage.ledger.changes.stages import StageClosed
from app.storage.ledger.context import TrialContext, log_read
from app.storage.ledger.enrolment_checks import (
    look_alike_mistake,
    site_among,
    site_factor_mistakes,
    site_mistakes,
    site_name,
)
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.outcome_checks import require_not_duplicate
from app.storage.ledger.person import Person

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
                answers.append(_enrol(ledger, request))
            except Refusal as refusal:
                answers.append(refusal)
    return answers


def record_outcome(context: TrialContext, request: OutcomeRequest) -> tuple[Outcome, bool]:
    with context.change() as ledger:
        refuse_mistakes(ledger.state.design.outcome.mistakes(request.value))
        person = ledger.person(request.participant)
        if (person.value, person.observed_at) == (request.value, request.observed_at):
            return Outcome.of(person), False
        require_not_duplicate(ledger, person)
        _require_no_outcome(person, request)
        ledger.apply(OutcomeRecorded(person, request.value, request.observed_at))
        return Outcome.of(person), True


def get(context: TrialContext, participant_id: str) -> Participant:
    with context.read("a participant", Visibility.ARMS, of=participant_id) as view:
        return Participant.of(view, view.person(participant_id))


def list_participants(context: TrialContext, paging: Paging) -> Page[Participant]:
    [after] = paging.numbers(0)
    with context.read(
        f"up to {paging.limit} participants after number {after}", Visibility.ARMS
    ) as view:
        people = list(view.people(after, paging.limit + 1))
    return paging.page(people, lambda person: Participant.of(view, person), lambda p: p.sequence)


def _enrol(ledger: Ledger, request: EnrolmentRequest) -> tuple[Assignment, bool]:
    """Every refusal comes before the first write, since the transaction goes on after one."""
    state = ledger.state
    alike = ledger.find_alike(request.id)
    person = alike if alike and fold(alike.id) == fold(request.id) else None
    named, contradictions = site_among(state, request.covariates, request.site)
    site, mistakes = _site(ledger, named, person)
    reader = state.design.covariates
    refuse_mistakes([*reader.mistakes(request.covariates), *contradictions, *mistakes])
    ledger.caller.require_site(site)
    profile = state.profile(request.covariates, site)
    if person:
        same = reader.named(person.profile) == reader.named(profile)
        if not (same and site in (person.site, person.current_site)):
            raise _enrolled_otherwise(request)
        log_read(ledger, "an assignment, on a retry", Visibility.ARMS, person)
        return Assignment.of(ledger, person), False
    if alike:
        detail = f"Nobody was randomized. {look_alike_mistake(request.id, alike.id)}"
        raise ParticipantExists(detail, [Mistake(("id",), detail)])
    refuse_mistakes(site_factor_mistakes(state.protocol, state.sites, site, profile))

    state.require_enrolling()
    if state.closes_on_next_enrolment:
        ledger.apply(StageClosed("when_full", ledger.now))
    enrolment = ParticipantEnrolled.randomized(ledger, request.id, site, profile)
    ledger.apply(enrolment)
    return Assignment.of(ledger, enrolment.person), True


def _site(
    ledger: Ledger, named: str | None, known: Person | None
) -> tuple[str | None, list[Mistake]]:
    """The site that is meant, or why there is none."""
    # A retry stays a retry although sites were added since the first try.
    if named is None and known:
        for site in known.current_site, known.site:
            if ledger.caller.covers_site(site):
                return site, []
    named = named or ledger.caller.only_site(ledger.state.sites)
    mistakes = list(site_mistakes(ledger.state, named))
    return (None if mistakes else site_name(ledger.state, named)), mistakes


def _enrolled_otherwise(request: EnrolmentRequest) -> ParticipantExists:
    # The same words whatever differs, so that nothing is learnt of someone at another site.
    detail = (
        f"{request.id!r} is already enrolled, with other details, and is not randomized again. "
        "Check the id. If the details on record are wrong, send a correction."
    )
    return ParticipantExists(detail, [Mistake(("id",), detail)])


def _require_no_outcome(person: Person, request: OutcomeRequest) -> None:
    if person.value == request.value:
        field, state = "observed_at", "has this outcome already, with another `observed_at`"
    elif person.value is not None:
        field, state = "value", "already has another outcome"
    elif person.retracted_value == request.value:
        field, state = "value", "had this outcome retracted"
    else:
        return
    detail = f"{person.id!r} {state}. If yours is right, send it as a correction, with a reason."
    raise OutcomeExists(detail, [Mistake((field,), detail)])
