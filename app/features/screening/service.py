"""Taking in and listing each site's counts of people screened."""

from collections.abc import Iterator

from app.common.errors import Mistake, Place, refuse_mistakes
from app.common.paging import Page, Paging
from app.common.requests.text import choices, fold, repeat_mistakes
from app.features.screening.schemas import ScreeningRequest, SiteScreening
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView
from app.trial.changes.conduct import ScreeningCounted
from app.trial.enrolment_checks import site_mistakes, site_name
from app.trial.screening import NO_SITE, ScreeningCounts
from app.trial.state import TrialState


def count_screened(context: TrialContext, request: ScreeningRequest) -> SiteScreening:
    """Put these totals in the place of the site's earlier ones."""
    with context.change() as ledger:
        site = _site_meant(ledger, request)
        ledger.caller.require_site(site)
        counts = _checked_counts(ledger.state, request)
        earlier = ledger.screening.by_site().get(site or NO_SITE)
        if earlier and request.reason is None:
            refuse_mistakes(_fallen_totals(earlier, counts))
        ledger.apply(ScreeningCounted(site, counts, reason=request.reason))
        return SiteScreening(site=site, **dict(counts))


def list_screening(context: TrialContext, paging: Paging) -> Page[SiteScreening]:
    """List the caller's sites that have sent counts. The cursor is a site's position."""
    [after] = paging.numbers(0)
    with context.read() as view:
        sites = [NO_SITE, *view.state.sites.values()]
        by_site = view.screening.by_site()

    positions = [
        position
        for position, site in enumerate(sites)
        if position >= after and site in by_site and context.caller.covers_site(site or None)
    ]
    return paging.page(
        positions,
        show=lambda at: SiteScreening(site=sites[at] or None, **dict(by_site[sites[at]])),
        cursor=lambda at: at + 1,
    )


def _site_meant(view: TrialView, request: ScreeningRequest) -> str | None:
    """Give the site whose totals the request replaces, or refuse the request."""
    named_site = request.site or view.caller.only_site(view.state.sites)
    # Totals from before the trial had sites stay in the flow diagram, so they must stay in reach.
    before_sites = view.screening.by_site().get(NO_SITE)
    if named_site is None and before_sites and before_sites.not_randomized:
        return None
    refuse_mistakes(site_mistakes(view.state, named_site))
    return site_name(view.state, named_site)


def _checked_counts(state: TrialState, request: ScreeningRequest) -> ScreeningCounts:
    """Give the counts, with each question spelt as the protocol spells it.

    The totals are since the trial began, so they may name a question that is no longer asked.
    """
    questions = {fold(name): name for name in state.every_question}
    mistakes = [
        Mistake(("criteria",), repeat.detail) for repeat in repeat_mistakes(request.criteria)
    ]
    for name, count in request.criteria.items():
        if fold(name) not in questions:
            known = choices(list(questions.values())) or "none"
            detail = f"The trial has no such eligibility question. It has: {known}."
            mistakes.append(Mistake(("criteria", name), detail))
        elif count > request.not_eligible:
            detail = f"Only {request.not_eligible:,} were not eligible. Check both numbers."
            mistakes.append(Mistake(("criteria", name), detail))
    refuse_mistakes(mistakes)

    return ScreeningCounts(
        not_eligible=request.not_eligible,
        declined=request.declined,
        other=request.other,
        criteria={
            questions[fold(name)]: count for name, count in request.criteria.items() if count
        },
    )


def _fallen_totals(earlier: ScreeningCounts, counts: ScreeningCounts) -> Iterator[Mistake]:
    """Object to each total that has fallen, as it does in one month's counts or a stale retry."""
    pairs: dict[Place, tuple[int, int]] = {}
    for name in ("not_eligible", "declined", "other"):
        pairs[(name,)] = (getattr(earlier, name), getattr(counts, name))
    for name, count in earlier.criteria.items():
        pairs["criteria", name] = (count, counts.criteria.get(name, 0))

    for place, (before, now) in pairs.items():
        if now < before:
            yield Mistake(
                place,
                f"The site's total is {before:,} already. Give its totals since the trial began. "
                "If that one was wrong, give a reason too.",
            )
