"""Whether someone can be randomized. An enrolment and its dry run ask the same."""

from datetime import datetime
from typing import NamedTuple

from app.common.errors import Mistake, ParticipantExists, refuse_mistakes
from app.common.requests.lookalikes import slips_of, transpositions_of
from app.common.requests.text import fold
from app.features.participants.schemas import EnrolmentRequest
from app.stats.design.covariates import Profile
from app.storage.ledger.view import TrialView
from app.trial.dispensing import require_stock
from app.trial.enrolment_checks import (
    eligibility_mistakes,
    id_mistakes,
    look_alike_mistake,
    site_among,
    site_factor_mistakes,
    site_mistakes,
    site_name,
)
from app.trial.person import Person


class Admitted(NamedTuple):
    site: str | None
    profile: Profile
    known: Person | None
    """If the request is a retry."""


def admit(view: TrialView, request: EnrolmentRequest, now: datetime) -> Admitted:
    state = view.state
    alike = view.people.find_alike(request.id)
    person = alike if alike and fold(alike.id) == fold(request.id) else None
    named, contradictions = site_among(state, request.covariates, request.site)
    site, mistakes = _site(view, named, person)
    reader = state.design.covariates
    refuse_mistakes(
        [
            *(() if person else id_mistakes(state.protocol, request.id)),
            *reader.mistakes(request.covariates),
            *contradictions,
            *mistakes,
            *eligibility_mistakes(state.protocol, request.eligibility),
        ]
    )
    view.caller.require_site(site)
    profile = state.profile(request.covariates, site)
    if person:
        same = reader.named(person.profile) == reader.named(profile)
        if not (same and site in (person.site, person.current_site)):
            raise _enrolled_otherwise(request)
        return Admitted(site, profile, person)
    if alike:
        detail = f"Nobody was randomized. {look_alike_mistake(request.id, alike.id)}"
        raise ParticipantExists(detail, [Mistake(("id",), detail)])
    refuse_mistakes(site_factor_mistakes(state.protocol, state.sites, site, profile))
    state.require_enrolling()
    require_stock(state, view.kits, site, now.date())
    return Admitted(site, profile, None)


def similar_ids(view: TrialView, participant_id: str, admitted: Admitted) -> list[str]:
    """Ids in a series often differ by a swap of two digits, so for that all else must match too."""
    details = admitted.site, admitted.profile
    swapped = view.people.among(transpositions_of(participant_id))
    alike = [x for x in swapped if (x.current_site, x.current_profile) == details]
    return [*dict.fromkeys(x.id for x in (*view.people.among(slips_of(participant_id)), *alike))]


def _site(
    view: TrialView, named: str | None, known: Person | None
) -> tuple[str | None, list[Mistake]]:
    """The site that is meant, or why there is none."""
    # A retry stays a retry although sites were added since the first try.
    if named is None and known:
        for site in known.current_site, known.site:
            if view.caller.covers_site(site):
                return site, []
    named = named or view.caller.only_site(view.state.sites)
    mistakes = list(site_mistakes(view.state, named))
    return (None if mistakes else site_name(view.state, named)), mistakes


def _enrolled_otherwise(request: EnrolmentRequest) -> ParticipantExists:
    # The same words whatever differs, so that nothing is learnt of someone at another site.
    detail = (
        f"{request.id!r} is already enrolled, with other details, and is not randomized again. "
        "Check the id. If the details on record are wrong, send a correction."
    )
    return ParticipantExists(detail, [Mistake(("id",), detail)])
