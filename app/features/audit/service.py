import json
from collections.abc import Collection, Iterator
from tempfile import TemporaryFile
from typing import IO

from sqlalchemy import ColumnElement

from app.common.blinding import EVERYTHING, Visibility, visible
from app.common.errors import TrialNotComplete
from app.common.limits import MAX_PAGE_SIZE
from app.common.paging import Page, Paging
from app.features.audit.schemas import BUNDLE_FORMAT, ShownEntry, Verification
from app.features.audit.verify import verify_stored
from app.storage.db.tables import trail
from app.storage.ledger.context import RequestContext, TrialContext
from app.storage.ledger.trail import TrailRow, latest_rows, trail_rows
from app.storage.ledger.view import TrialView
from app.trial.changes.lifecycle import REPORT
from app.trial.trail.chain import KEYS_CHAIN


def read_trail(context: TrialContext, paging: Paging) -> Page[ShownEntry]:
    # Reading can lengthen the trail, so the cursor holds where it ended at the first page.
    after, end = paging.numbers(0, 0)
    with context.read(f"the trail after entry {after}", EVERYTHING) as view:
        end = end or view.state.trail_length
        wanted = _own(view), trail.c.number <= end
        rows = trail_rows(view.connection, view.state.key, *wanted, after=after)
        return paging.page(
            rows,
            lambda row: _shown(row, view.visibility),
            lambda row: f"{row.number}.{end}",
            lambda row: len(row.content),
        )


def latest_entries(
    context: TrialContext, paging: Paging, action: str | None, participant: str | None
) -> Page[ShownEntry]:
    """The newest first."""
    [before] = paging.numbers(0)
    with context.read("the latest entries of the trail", EVERYTHING) as view:
        wanted = _own(view), trail.c.number < (before or view.state.trail_length + 1)
        about = participant and view.person(participant).id
        rows = latest_rows(
            view.connection,
            view.state.key,
            *wanted,
            action=action,
            participant=about,
            limit=paging.limit + 1,
        )
    return paging.page(rows, lambda row: _shown(row, view.visibility), lambda row: row.number)


def history(context: TrialContext, participant: str) -> list[ShownEntry]:
    """What has happened to someone, for whoever may read their record. The oldest is first."""
    with context.read("a participant's history", Visibility.ARMS, of=participant) as view:
        person, key = view.person(participant), view.state.key
        changes = ~trail.c.content.startswith('{"action":"unblinded-read"')
        rows = latest_rows(
            view.connection, key, changes, participant=person.id, limit=MAX_PAGE_SIZE
        )
        entries = [_shown(row, view.visibility) for row in reversed(rows)]
    # The reason for a correction often quotes the value.
    return [entry for entry in entries if "value" not in entry.withheld]


def whole_trail(view: TrialView) -> Iterator[ShownEntry]:
    rows = trail_rows(view.connection, view.state.key, _own(view))
    return (_shown(row, view.visibility) for row in rows)


def read_key_trail(context: RequestContext, paging: Paging) -> Page[ShownEntry]:
    [after] = paging.numbers(0)
    with context.database.read() as connection:
        rows = trail_rows(connection, KEYS_CHAIN, after=after)
        return paging.page(rows, lambda row: _shown(row, EVERYTHING), lambda row: row.number)


def verify(context: TrialContext, filed: Collection[str]) -> Verification:
    with context.database.read() as connection:
        return verify_stored(context.view(connection), filed)


def write_bundle(context: TrialContext) -> IO[bytes]:
    with context.read() as view:
        if view.state.completed_at is None:
            raise TrialNotComplete("The bundle holds the seed, so it waits for completion.")
    file = TemporaryFile()  # noqa: SIM115 - it is closed once it has been sent
    with context.long_read("the bundle", EVERYTHING) as view:
        state = view.state
        top = {
            "format": BUNDLE_FORMAT,
            "design": state.stored_design,
            "seed": state.seed_list[0],
            "later_seeds": state.seed_list[1:],
            "report": json.loads(view.document(REPORT) or ""),
            "head": state.trail_head,
        }
        file.write(f'{json.dumps(top)[:-1]}, "trail": ['.encode())
        for row in trail_rows(view.connection, state.key):
            comma = "," if row.number > 1 else ""
            file.write(f'{comma}\n{row.content[:-1]},"hash":"{row.hash}"}}'.encode())
        file.write(b"\n]}\n")
    return file


def _own(view: TrialView) -> ColumnElement[bool]:
    return trail.c.site.is_(None) | view.at_own_sites(trail.c.site)


def _shown(row: TrailRow, visibility: Visibility) -> ShownEntry:
    entry = row.entry()
    withheld: set[str] = set()
    for side in ("old", "new"):
        if whole := entry[side]:
            entry[side] = visible(visibility, whole)
            withheld |= whole.keys() - entry[side].keys()
    if Visibility.RESULTS not in visibility and entry["action"] == "trial-created":
        allocation = entry["new"]["protocol"]["design"]["allocation"]
        withheld |= {"block_sizes"} if allocation.pop("block_sizes", None) else set()
    if withheld:
        entry["salt"] = None
    return ShownEntry(**entry, withheld=sorted(withheld))
