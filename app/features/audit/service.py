"""Reading the audit trail as far as the caller may see it, verifying a trial, and its bundle."""

import json
from collections.abc import Collection, Iterator
from tempfile import TemporaryFile
from typing import IO

from sqlalchemy import ColumnElement

from app.common.blinding import EVERYTHING, Visibility, visible
from app.common.errors import TrialNotComplete
from app.common.limits import MAX_PAGE_SIZE
from app.common.paging import Page, Paging
from app.features.audit.schemas import BUNDLE_FORMAT, EntryPage, ShownEntry, Verification
from app.features.audit.verify import verify_stored
from app.storage.db.tables import trail
from app.storage.ledger.bookmarks import Bookmark, PagingSince
from app.storage.ledger.context import RequestContext, TrialContext
from app.storage.ledger.trail import TrailRow, has_action, latest_rows, trail_rows
from app.storage.ledger.view import TrialView
from app.trial.changes.lifecycle import REPORT
from app.trial.trail.chain import KEYS_CHAIN, Action

# A change of status tells a death from a withdrawal. A declined finding of REDCap's names its
# outcome, and its reason often quotes the value. A confirmed arrival is of a lost outcome.
_TELL_OF_OUTCOMES: set[Action] = {"status-changed", "connection-changed", "arrival-confirmed"}


def read_trail(context: TrialContext, paging: PagingSince) -> EntryPage:
    """Give a page of the trial's trail, oldest first."""
    # Reading can lengthen the trail, so the cursor holds where it ended at the first page.
    if paging.follows_changes:
        with context.read() as view:
            first, end = paging.bookmark(view)
        after = first - 1
        end = end or view.state.trail_length
    else:
        after, end = paging.numbers(0, 0)

    with context.read(f"the trail after entry {after}", EVERYTHING) as view:
        end = end or view.state.trail_length
        is_wanted = _within_callers_sites(view) & (trail.c.number <= end)

        def cursor_after(row: TrailRow) -> str:
            if paging.follows_changes:
                return Bookmark(row.number + 1, end).as_cursor(view)
            return f"{row.number}.{end}"

        page = paging.page(
            trail_rows(view.connection, view.state.key, is_wanted, after=after),
            show=lambda row: _shown_entry(row, view.visibility),
            cursor=cursor_after,
            size=lambda row: len(row.content),
        )
    resume = None
    if paging.follows_changes:
        resume = page.next or Bookmark(end + 1).as_cursor(view)
    return EntryPage(items=page.items, next=page.next, resume=resume)


def latest_entries(
    context: TrialContext, paging: Paging, action: str | None, participant: str | None
) -> Page[ShownEntry]:
    """Give a page of the trail, newest first, and only of this action or participant if given."""
    [before] = paging.numbers(0)
    with context.read("the latest entries of the trail", EVERYTHING) as view:
        before = before or view.state.trail_length + 1
        is_wanted = _within_callers_sites(view) & (trail.c.number < before)
        if participant:
            # The trail has the id as it was spelt at enrolment.
            participant = view.person(participant).id
        rows = latest_rows(
            view.connection,
            view.state.key,
            is_wanted,
            action=action,
            participant=participant,
            limit=paging.limit + 1,
        )
    return paging.page(
        rows, show=lambda row: _shown_entry(row, view.visibility), cursor=lambda row: row.number
    )


def participant_history(context: TrialContext, participant: str) -> list[ShownEntry]:
    """Give what has happened to someone, oldest first, for whoever may read their record."""
    with context.read("a participant's history", Visibility.ARMS, of=participant) as view:
        person = view.person(participant)
        is_not_a_read = ~has_action("unblinded-read")
        rows = latest_rows(
            view.connection,
            view.state.key,
            is_not_a_read,
            participant=person.id,
            limit=MAX_PAGE_SIZE,
        )
        entries = [_shown_entry(row, view.visibility) for row in reversed(rows)]
    if Visibility.OUTCOMES not in view.visibility:
        entries = [entry for entry in entries if entry.action not in _TELL_OF_OUTCOMES]
    # An entry whose value is withheld is left out, since a correction's reason often quotes it.
    # So is a deviation, whose reason tells what happened.
    return [entry for entry in entries if {"value", "excludes"}.isdisjoint(entry.withheld)]


def whole_trail(view: TrialView) -> Iterator[ShownEntry]:
    """Give every entry that the caller may see, oldest first, without holding them in memory."""
    rows = trail_rows(view.connection, view.state.key, _within_callers_sites(view))
    return (_shown_entry(row, view.visibility) for row in rows)


def read_key_trail(context: RequestContext, paging: Paging) -> EntryPage:
    """Give a page of the trail of keys, which belongs to no trial, oldest first."""
    [after] = paging.numbers(0)
    with context.database.read() as connection:
        rows = trail_rows(connection, KEYS_CHAIN, after=after)
        page = paging.page(
            rows, show=lambda row: _shown_entry(row, EVERYTHING), cursor=lambda row: row.number
        )
    return EntryPage(items=page.items, next=page.next)


def verify(context: TrialContext, filed_hashes: Collection[str]) -> Verification:
    """Verify the stored trial. Each hash that was filed elsewhere must be one of the trial's."""
    with context.database.read() as connection:
        return verify_stored(context.view(connection), filed_hashes)


def write_bundle(context: TrialContext) -> IO[bytes]:
    """Write a completed trial's bundle to a temporary file, which the caller must close."""
    with context.read() as view:
        if view.state.completed_at is None:
            raise TrialNotComplete("The bundle holds the seed, so it waits for completion.")
    file = TemporaryFile()  # noqa: SIM115 - it is closed once it has been sent
    with context.long_read("the bundle", EVERYTHING) as view:
        state = view.state
        all_but_the_trail = {
            "format": BUNDLE_FORMAT,
            "design": state.stored_design,
            "seed": state.seed_list[0],
            "later_seeds": state.seed_list[1:],
            "report": json.loads(view.document(REPORT) or ""),
            "head": state.trail_head,
        }
        # The trail can be very long, so its stored texts are spliced in unparsed. Each `[:-1]`
        # takes the closing brace off an object, so that one more field can follow.
        file.write(f'{json.dumps(all_but_the_trail)[:-1]}, "trail": ['.encode())
        for row in trail_rows(view.connection, state.key):
            comma = "," if row.number > 1 else ""
            file.write(f'{comma}\n{row.content[:-1]},"hash":"{row.hash}"}}'.encode())
        file.write(b"\n]}\n")
    return file


def _within_callers_sites(view: TrialView) -> ColumnElement[bool]:
    """Select the entries about the trial as a whole, and those about the caller's sites."""
    return trail.c.site.is_(None) | view.at_own_sites(trail.c.site)


def _shown_entry(row: TrailRow, visibility: Visibility) -> ShownEntry:
    """Give the entry without the fields that the caller may not see."""
    entry = row.entry()
    withheld: set[str] = set()
    for side in ("old", "new"):
        if all_fields := entry[side]:
            entry[side] = visible(visibility, all_fields)
            withheld |= all_fields.keys() - entry[side].keys()
    if Visibility.RESULTS not in visibility and entry["action"] == "trial-created":
        # Whoever knows the sizes of the blocks can foresee some assignments.
        allocation = entry["new"]["protocol"]["design"]["allocation"]
        block_sizes = allocation.pop("block_sizes", None)
        if block_sizes:
            withheld.add("block_sizes")
    if withheld:
        # With the salt, guesses at what is withheld could be tried against the hash.
        entry["salt"] = None
    return ShownEntry(**entry, withheld=sorted(withheld))
