"""Who has changed, as far as one caller may know. It is read from the audit trail."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import ColumnElement, FromClause, Text, case, literal_column, select

from app.common.blinding import Visibility
from app.common.requests.text import fold
from app.storage.db.tables import trail
from app.storage.ledger.bookmarks import Bookmark
from app.storage.ledger.trail import (
    TrailRow,
    chain_and_participant,
    has_action,
    has_any_action,
    latest_rows,
    trail_rows,
)
from app.storage.ledger.view import TrialView
from app.trial.person import Person
from app.trial.trail.chain import Action, Fields

# Any key that reads participants can see what these do.
_SEEN_BY_ALL: list[Action] = [
    "participant-enrolled",
    "participant-unblinded",
    "baseline-corrected",
    "site-corrected",
    "status-changed",
    "kit-replaced",
]
_SEEN_WITH_OUTCOMES: list[Action] = [
    "outcome-recorded",
    "outcome-corrected",
    "outcome-retracted",
    "deviation-recorded",
    "deviation-corrected",
]
# These are about the whole trial, but can change the `late` or the `delay` of stored outcomes.
_MAY_MOVE_OUTCOMES: list[Action] = ["trial-amended", "stage-closed"]
# One query looks at no more, so that it is short however few of them are wanted.
_ENTRIES_AT_ONCE = 2_000


class ChangedPerson(NamedTuple):
    after: Bookmark
    """This leads on to the next change. Its detail is the person's sequence number."""
    person: Person


def changed_people(view: TrialView, start: Bookmark, batch: int) -> Iterator[ChangedPerson]:
    """Give each person once, in the order of their last changes at the caller's sites.

    That change may have been a move to another site. `batch` people are fetched at a time.
    """
    given: set[int] = set()
    first = start.entry
    while first <= view.state.trail_length:
        last = first + _ENTRIES_AT_ONCE - 1
        rows = _last_changes(view, first, last, batch)
        for changed in _people_changed_by(view, rows):
            if changed.after > start and changed.person.sequence not in given:
                given.add(changed.person.sequence)
                yield changed
        if len(rows) == batch:
            last = rows[-1].number
        first = last + 1


def _last_changes(view: TrialView, first: int, last: int, limit: int) -> list[TrailRow]:
    """Give those of these entries that the caller can notice, and that no later one repeats."""
    connection = view.connection
    later = trail.alias("later")
    last_about_them = (
        select(later.c.number)
        .where(
            chain_and_participant(connection, later) == chain_and_participant(connection, trail),
            _is_noticed(view, later),
        )
        .order_by(later.c.number.desc())
        .limit(1)
        .correlate(trail)
        .scalar_subquery()
    )
    is_wanted = _is_noticed(view, trail) & (trail.c.number == last_about_them)
    if Visibility.OUTCOMES in view.visibility:
        is_wanted |= has_any_action(trail, _MAY_MOVE_OUTCOMES) & _may_have_moved_outcomes()
    query = (
        select(trail.c.number, trail.c.content, trail.c.hash)
        .where(trail.c.chain == view.state.key, trail.c.number.between(first, last), is_wanted)
        .order_by(trail.c.number)
        .limit(limit)
    )
    return [TrailRow(*row) for row in connection.execute(query)]


def _is_noticed(view: TrialView, entries: FromClause) -> ColumnElement[bool]:
    """Give the condition that an entry changes how this caller is shown a participant."""
    if Visibility.OUTCOMES in view.visibility:
        is_seen = has_any_action(entries, [*_SEEN_BY_ALL, *_SEEN_WITH_OUTCOMES])
    else:
        # Such a key is shown a death as a withdrawal, so from one to the other is no change.
        is_hidden = (
            has_any_action(entries, ["status-changed"])
            & entries.c.content.contains('"status":"died"')
            & entries.c.content.contains('"status":"withdrawn"')
        )
        is_seen = has_any_action(entries, _SEEN_BY_ALL) & ~is_hidden
    is_seen &= entries.c.site.is_not(None)
    if view.caller.sites is None:
        return is_seen
    # A move stands on the trail under the old site, but is news to the new one too.
    moved_to = case((has_any_action(entries, ["site-corrected"]), _new_site(view, entries)))
    return is_seen & (view.at_own_sites(entries.c.site) | view.at_own_sites(moved_to))


def _new_site(view: TrialView, entries: FromClause) -> ColumnElement[str]:
    content = f"{entries.description}.content"
    if view.connection.dialect.name == "sqlite":
        return literal_column(f"json_extract({content}, '$.new.site')", Text)
    return literal_column(f"(CAST({content} AS json) -> 'new' ->> 'site')", Text)


def _may_have_moved_outcomes() -> ColumnElement[bool]:
    return has_action("trial-amended") | trail.c.content.contains('"set_aside":', autoescape=True)


def _people_changed_by(view: TrialView, rows: list[TrailRow]) -> Iterator[ChangedPerson]:
    entries = [row.entry() for row in rows]
    people = view.people.find_many(filter(None, (entry["participant"] for entry in entries)))
    for entry in entries:
        if entry["participant"]:
            changed = [people[fold(entry["participant"])]]
        else:
            changed = _with_moved_outcomes(view, entry)
        for person in changed:
            yield ChangedPerson(Bookmark(entry["number"], person.sequence), person)


def _with_moved_outcomes(view: TrialView, entry: Fields) -> list[Person]:
    """Give those at the caller's sites whose outcomes this entry may have put in another stage."""
    if entry["action"] == "stage-closed":
        ids = entry["new"].get("set_aside", [])
    else:
        ids = _late_before(view, entry["number"])
    people = view.people.find_many(ids).values()
    at_own_sites = [person for person in people if view.caller.covers_site(person.current_site)]
    return sorted(at_own_sites, key=lambda person: person.sequence)


def _late_before(view: TrialView, amendment: int) -> list[str]:
    """List those with an outcome that was late at this amendment, which may have added a stage."""
    connection = view.connection
    key = view.state.key
    is_earlier = trail.c.number < amendment
    closings = latest_rows(connection, key, is_earlier, action="stage-closed", limit=1)
    if not closings:
        return []
    [closing] = closings
    is_late = has_action("outcome-recorded") & trail.c.content.contains('"late":true')
    late = trail_rows(connection, key, is_earlier, is_late, after=closing.number)
    # A recovery's closing can itself have made outcomes late.
    set_aside = closing.entry()["new"].get("set_aside", [])
    return [*set_aside, *(row.entry()["participant"] for row in late)]
