"""Correcting a participant's baseline data, site, outcome or status, and unblinding them."""

from collections.abc import Iterator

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
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design
from app.storage.ledger.context import TrialContext, log_read
from app.storage.ledger.ledger import Ledger
from app.trial.changes.details import BaselineCorrected, SiteCorrected, StatusChanged
from app.trial.changes.disclosures import ParticipantUnblinded
from app.trial.changes.outcomes import OutcomeCorrected, OutcomeRecorded, OutcomeRetracted
from app.trial.enrolment_checks import resolve_site, site_mistakes
from app.trial.measurement import Measurement, ObservationTime
from app.trial.outcome_checks import (
    checked_outcome_name,
    far_outcome_notices,
    is_same_date,
    require_not_duplicate,
)
from app.trial.person import Person

_LEFT_OUT = (
    "A correction takes every covariate, the unchanged ones too. If this one is right, give the "
    "value that the participant has now."
)
_DATE_KEPT_NOTICE = (
    "Nothing changed. They have this value already, and a null keeps its date. To remove the "
    "date, set `clear_observed_at` to true."
)


def correct_baseline(context: TrialContext, request: BaselineCorrection) -> Participant:
    with context.change() as ledger:
        refuse_mistakes(_covariate_mistakes(ledger.state.design, request.covariates))
        person = ledger.person(request.participant)
        # The covariates may name the site too, but cannot change it. For someone with no site, ""
        # stands in, since None would accept any.
        _, site_conflicts = resolve_site(
            ledger.state, request.covariates, person.current_site or ""
        )
        refuse_mistakes(site_conflicts)
        ledger.apply(BaselineCorrected(person, request.covariates, reason=request.reason))
        return _log_and_show(ledger, person)


def correct_site(context: TrialContext, request: SiteCorrection) -> Participant:
    with context.change() as ledger:
        refuse_mistakes(site_mistakes(ledger.state, request.site))
        person = ledger.person(request.participant)
        site = ledger.state.sites[fold(request.site)]
        ledger.caller.require_site(site)
        ledger.apply(SiteCorrected(person, site, reason=request.reason))
        return _log_and_show(ledger, person)


def correct_outcome(context: TrialContext, request: OutcomeCorrection) -> Participant:
    """Change an outcome or its date, or record one in place of one that was retracted."""
    with context.change() as ledger:
        _, value, days, name = request.stored_for(ledger, request.participant)
        person = _person_with_history_of(ledger, request.participant, name)
        before = person.current(name)
        if before is None or (before.value, before.days) != (value, days):
            require_not_duplicate(ledger, person)

        observed = _corrected_date(before, request, days)
        change = OutcomeRecorded if before is None else OutcomeCorrected
        ledger.apply(
            change(person, value, observed, days=days, outcome=name, reason=request.reason)
        )

        participant = _log_and_show(ledger, person)
        participant.notices += far_outcome_notices(ledger, person, value, name)
        # Someone who sent a null date, and changed nothing, probably meant to remove the date.
        sent_null_date = "observed_at" in request.model_fields_set and request.observed_at is None
        if sent_null_date and observed and person.current(name) == before:
            participant.notices.append(_DATE_KEPT_NOTICE)
        return participant


def retract_outcome(context: TrialContext, request: AboutParticipant) -> Participant:
    with context.change() as ledger:
        name = checked_outcome_name(ledger.state.design, request.outcome)
        person = _person_with_history_of(ledger, request.participant, name)
        ledger.apply(OutcomeRetracted(person, name, reason=request.reason))
        return _log_and_show(ledger, person)


def change_status(context: TrialContext, request: StatusChange) -> Participant:
    with context.change() as ledger:
        person = ledger.person(request.participant)
        same_as = None
        if request.same_as:
            same_as = _checked_first_id(ledger, person, request.same_as)
        ledger.apply(StatusChanged(person, request.status, same_as, reason=request.reason))
        return _log_and_show(ledger, person)


def unblind(context: TrialContext, request: AboutParticipant) -> Unblinding:
    if request.outcome is not None:
        raise InvalidInput([Mistake(("outcome",), "An unblinding is of no outcome; remove this.")])
    with context.change() as ledger:
        person = ledger.person(request.participant)
        ledger.apply(ParticipantUnblinded(person, reason=request.reason))
        return Unblinding(participant=person.id, arm=ledger.state.design.arms[person.arm])


def _covariate_mistakes(design: Design, given: CovariateValues) -> Iterator[Mistake]:
    """Check as for an enrolment, whose advice to give null would here erase a good value."""
    given_names = {fold(name) for name in given}
    left_out = [
        ("covariates", name)
        for name in (*design.factors, *design.baseline)
        if fold(name) not in given_names
    ]
    for mistake in design.covariates.mistakes(given):
        yield Mistake(mistake.place, _LEFT_OUT) if mistake.place in left_out else mistake


def _corrected_date(
    before: Measurement | None, request: OutcomeCorrection, days: float | None
) -> ObservationTime:
    """Give the date of observation that the outcome has after this correction."""
    if request.clear_observed_at:
        return None
    if request.date or days != (before.days if before else None):
        # The stored date belongs to the old day of follow-up.
        return request.observed_at or request.date
    stored_date = before.observed if before else None
    if request.observed_at is None or is_same_date(before, request.observed_at):
        return stored_date
    return request.observed_at


def _log_and_show(ledger: Ledger, person: Person) -> Participant:
    """Give the participant for a reply, and log the read if it unblinds the caller."""
    log_read(ledger, "a participant", Visibility.ARMS, person)
    return Participant.of(ledger, person)


def _person_with_history_of(ledger: Ledger, participant_id: str, outcome: str) -> Person:
    """Find a participant who has a value of this outcome, or had one that was retracted."""
    person = ledger.person(participant_id)
    if not person.versions(outcome):
        what = f"value of {outcome!r}" if outcome else "outcome"
        detail = f"{person.id!r} has no {what}. Check the id, or record the outcome as a new one."
        raise NoOutcome(detail, [Mistake(("participant",), detail)])
    return person


def _checked_first_id(ledger: Ledger, duplicate: Person, same_as: str) -> str:
    """Give the stored id that `same_as` names, if it can be the duplicate's first id."""
    first = ledger.person(same_as, "same_as")
    if first.sequence >= duplicate.sequence:
        detail = "The first randomization counts. Mark the later id, and give the earlier one here."
    elif not first.analysed:
        detail = f"{first.id!r} is itself a duplicate. Give the person's very first id."
    else:
        return first.id
    raise InvalidInput([Mistake(("same_as",), detail)])
