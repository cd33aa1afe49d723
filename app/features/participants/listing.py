"""Listing a trial's participants: all of them, or those who are new or have changed."""

from dataclasses import replace

from pydantic import Field

from app.common.blinding import Visibility
from app.common.errors import refuse_mistakes
from app.common.paging import Page, Paging
from app.common.requests.model import is_absent, is_empty
from app.common.requests.text import Name, fold
from app.features.participants.schemas import Participant
from app.storage.ledger.bookmarks import RESUME_MEANING, Bookmark, PagingSince
from app.storage.ledger.changed_people import changed_people
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView
from app.trial.enrolment_checks import site_mistakes
from app.trial.person import Person


class ParticipantOptions(PagingSince):
    site: Name | None = Field(None, description="Only those who are at this site now.")


# The released OpenAPI document has this name, and a client that is made from it has it too.
class Page_Participant_(Page[Participant]):
    resume: str | None = Field(default=None, exclude_if=is_absent, description=RESUME_MEANING)
    moved_away: list[str] = Field(
        default_factory=list,
        exclude_if=is_empty,
        description="With `since`: the ids of those who have been moved out of the sites listed.",
    )


ParticipantPage = Page_Participant_


def latest(context: TrialContext, paging: Paging) -> Page[Participant]:
    """List the participants at the caller's sites, newest first."""
    [before] = paging.numbers(0)
    with context.read(f"the latest {paging.limit} participants", Visibility.ARMS) as view:
        people = view.people.latest(paging.limit + 1, before)
    return _page_of(view, people, paging)


def list_participants(context: TrialContext, options: ParticipantOptions) -> ParticipantPage:
    """List the participants at the caller's sites, in order of enrolment or of change."""
    if options.site is not None:
        context = _limited_to(context, options.site)
    if options.follows_changes:
        return _list_changed(context, options)
    [after] = options.numbers(0)
    what_is_read = f"up to {options.limit} participants after number {after}"
    with context.read(what_is_read, Visibility.ARMS) as view:
        people = list(view.people.at_own_sites(after, options.limit + 1))
    page = _page_of(view, people, options)
    return ParticipantPage(items=page.items, next=page.next)


def _limited_to(context: TrialContext, site: str) -> TrialContext:
    """Give a context that sees only this site, or refuse one that is not the caller's."""
    context.caller.require_site(site)
    with context.read() as view:
        refuse_mistakes(site_mistakes(view.state, site))
    return replace(context, caller=replace(context.caller, sites=frozenset([fold(site)])))


def _list_changed(context: TrialContext, options: ParticipantOptions) -> ParticipantPage:
    # A request that is refused has read nothing, so that is found out before the read is logged.
    with context.read() as view:
        start = options.bookmark(view)
    what_is_read = f"up to {options.limit} participants changed from entry {start.entry} on"
    with context.long_read(what_is_read, Visibility.ARMS) as view:
        page = options.page(
            changed_people(view, start, batch=options.limit + 1),
            show=lambda changed: changed.person,
            cursor=lambda changed: changed.after.as_cursor(view),
        )
    items = []
    moved_away = []
    for person in page.items:
        if view.caller.covers_site(person.current_site):
            items.append(Participant.of(view, person))
        else:
            moved_away.append(person.id)
    resume = page.next or Bookmark(view.state.trail_length + 1).as_cursor(view)
    return ParticipantPage(items=items, next=page.next, resume=resume, moved_away=moved_away)


def _page_of(view: TrialView, people: list[Person], paging: Paging) -> Page[Participant]:
    return paging.page(
        people,
        show=lambda person: Participant.of(view, person),
        cursor=lambda person: person.sequence,
    )
