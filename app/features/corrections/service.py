from app.common.blinding import Visibility
from app.common.errors import InvalidInput, Mistake, NoOutcome, refuse_mistakes
from app.common.requests.text import fold
from app.features.corrections.schemas import (
    AboutParticipant,
    BaselineCorrection,
    OutcomeCorrection,
    SiteCorrection,
    StatusChange,
    Unblinding,
)
from app.features.participants.schemas import Participant
from app.storage.ledger.context import TrialContext, log_read
from app.storage.ledger.ledger import Ledger
from app.trial.changes.details import BaselineCorrected, SiteCorrected, StatusChanged
from app.trial.changes.disclosures import ParticipantUnblinded
from app.trial.changes.outcomes import OutcomeCorrected, OutcomeRecorded, OutcomeRetracted
from app.trial.enrolment_checks import site_among, site_mistakes
from app.trial.measurement import PRIMARY
from app.trial.outcome_checks import far_notices, is_same_date, require_not_duplicate
from app.trial.person import Person

_DATE_KEPT = (
    "Nothing changed. They have this value already, and a null keeps its date. To remove the "
    "date, set `clear_observed_at` to true."
)


def correct_baseline(context: TrialContext, request: BaselineCorrection) -> Participant:
    with context.change() as ledger:
        refuse_mistakes(ledger.state.design.covariates.mistakes(request.covariates))
        person = ledger.person(request.participant)
        refuse_mistakes(site_among(ledger.state, request.covariates, person.current_site or "")[1])
        ledger.apply(BaselineCorrected(person, request.covariates, reason=request.reason))
        return _shown(ledger, person)


def correct_site(context: TrialContext, request: SiteCorrection) -> Participant:
    with context.change() as ledger:
        refuse_mistakes(site_mistakes(ledger.state, request.site))
        person, site = ledger.person(request.participant), ledger.state.sites[fold(request.site)]
        ledger.caller.require_site(site)
        ledger.apply(SiteCorrected(person, site, reason=request.reason))
        return _shown(ledger, person)


def correct_outcome(context: TrialContext, request: OutcomeCorrection) -> Participant:
    with context.change() as ledger:
        refuse_mistakes(ledger.state.design.outcome.mistakes(request.value))
        person = _with_outcome_history(ledger, request.participant)
        if person.value != request.value:
            require_not_duplicate(ledger, person)
        before = person.outcome
        stored_date = before.observed if before else None
        observed = request.observed_at or stored_date
        if request.clear_observed_at:
            observed = None
        elif is_same_date(person, observed):
            observed = stored_date
        change = OutcomeRecorded if person.value is None else OutcomeCorrected
        ledger.apply(change(person, request.value, observed, reason=request.reason))
        shown = _shown(ledger, person)
        shown.notices += far_notices(ledger, person, request.value)
        sent_null = "observed_at" in request.model_fields_set and request.observed_at is None
        if sent_null and observed and person.outcome == before:
            shown.notices.append(_DATE_KEPT)
        return shown


def retract_outcome(context: TrialContext, request: AboutParticipant) -> Participant:
    with context.change() as ledger:
        person = _with_outcome_history(ledger, request.participant)
        ledger.apply(OutcomeRetracted(person, reason=request.reason))
        return _shown(ledger, person)


def change_status(context: TrialContext, request: StatusChange) -> Participant:
    with context.change() as ledger:
        person = ledger.person(request.participant)
        same_as = request.same_as and _first_id(ledger, person, request.same_as)
        ledger.apply(StatusChanged(person, request.status, same_as, reason=request.reason))
        return _shown(ledger, person)


def unblind(context: TrialContext, request: AboutParticipant) -> Unblinding:
    with context.change() as ledger:
        person = ledger.person(request.participant)
        ledger.apply(ParticipantUnblinded(person, reason=request.reason))
        return Unblinding(participant=person.id, arm=ledger.state.design.arms[person.arm])


def _shown(ledger: Ledger, person: Person) -> Participant:
    log_read(ledger, "a participant", Visibility.ARMS, person)
    return Participant.of(ledger, person)


def _with_outcome_history(ledger: Ledger, participant_id: str) -> Person:
    person = ledger.person(participant_id)
    if not person.versions(PRIMARY):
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
