"""The checks that someone must pass to be randomized, which an enrolment and its dry run share."""

from datetime import datetime
from typing import NamedTuple

from app.common.errors import Mistake, ParticipantExists, refuse_mistakes
from app.common.requests.lookalikes import mistypings_of, transpositions_of
from app.common.requests.text import fold
from app.features.participants.schemas import EnrolmentRequest
from app.stats.design.covariates import Profile
from app.storage.ledger.view import TrialView
from app.trial.dispensing import require_stock
from app.trial.enrolment_checks import (
    confirms_any_question_set,
    eligibility_mistakes,
    id_mistakes,
    look_alike_mistake,
    resolve_site,
    site_factor_mistakes,
    site_mistakes,
    site_name,
)
from app.trial.person import Person


class Admitted(NamedTuple):
    """The site and the covariates of an enrolment that has passed every check."""

    site: str | None
    profile: Profile
    already_enrolled: Person | None
    """This is the stored participant if the request is a retry, and otherwise None."""


def admit(view: TrialView, request: EnrolmentRequest, now: datetime) -> Admitted:
    """Check an enrolment, and raise the refusal if there is one. Nothing is written."""
    state = view.state
    # One query finds whoever has this id, or else someone whose id only looks like it.
    look_alike = view.people.find_alike(request.id)
    enrolled = None
    if look_alike and fold(look_alike.id) == fold(request.id):
        enrolled = look_alike

    named_site, site_conflicts = resolve_site(state, request.covariates, request.site)
    site, unknown_site_mistakes = _site_meant(view, named_site, enrolled)
    covariates = state.design.covariates
    mistakes: list[Mistake] = []
    if not enrolled:
        mistakes += id_mistakes(state.protocol, request.id)
    mistakes += covariates.mistakes(request.covariates)
    mistakes += site_conflicts
    mistakes += unknown_site_mistakes
    # A retry may answer questions that an amendment has since changed.
    if not (enrolled and confirms_any_question_set(state, request.eligibility)):
        mistakes += eligibility_mistakes(state.protocol, request.eligibility)
    refuse_mistakes(mistakes)
    view.caller.require_site(site)

    profile = state.profile(request.covariates, site)
    if enrolled:
        same_covariates = covariates.named(enrolled.profile) == covariates.named(profile)
        same_site = site in (enrolled.site, enrolled.current_site)
        if not (same_covariates and same_site):
            raise _other_details_refusal(request)
        return Admitted(site, profile, already_enrolled=enrolled)
    if look_alike:
        detail = f"Nobody was randomized. {look_alike_mistake(request.id, look_alike.id)}"
        raise ParticipantExists(detail, [Mistake(("id",), detail)])

    refuse_mistakes(site_factor_mistakes(state.protocol, state.sites, site, profile))
    state.require_enrolling(site)
    require_stock(state, view.kits, site, now.date())
    return Admitted(site, profile, already_enrolled=None)


def similar_ids(view: TrialView, participant_id: str, admitted: Admitted) -> list[str]:
    """List the ids at the caller's sites that may be the same person's, typed differently."""
    with_swapped_id = view.people.among(transpositions_of(participant_id))
    ids = [person.id for person in view.people.among(mistypings_of(participant_id))]
    # Ids in a series often differ by a swap of two digits, so for that all else must match too.
    for person in with_swapped_id:
        if person.current_site == admitted.site and person.current_profile == admitted.profile:
            ids.append(person.id)
    return list(dict.fromkeys(ids))


def _site_meant(
    view: TrialView, named_site: str | None, enrolled: Person | None
) -> tuple[str | None, list[Mistake]]:
    """Give the site that the request means, or else the mistakes that say why there is none."""
    # A retry stays a retry although sites were added since the first try.
    if named_site is None and enrolled:
        for site in (enrolled.current_site, enrolled.site):
            if view.caller.covers_site(site):
                return site, []
    site = named_site or view.caller.only_site(view.state.sites)
    mistakes = list(site_mistakes(view.state, site))
    if mistakes:
        return None, mistakes
    return site_name(view.state, site), []


def _other_details_refusal(request: EnrolmentRequest) -> ParticipantExists:
    # The words are the same whatever differs, so nothing is learnt of someone at another site.
    detail = (
        f"{request.id!r} is already enrolled, with other details, and is not randomized again. "
        "Check the id. If the details on record are wrong, send a correction."
    )
    return ParticipantExists(detail, [Mistake(("id",), detail)])
