"""Starting a read of a linked project, on the timer, on request or when its trigger has fired.

A read first takes a lease on the link, so that servers do not read one project at the same time.
If it fails, the link keeps the reason and is tried again after a pause.
"""

import time

from sqlalchemy import ColumnElement

from app.common import clock
from app.common.caller import REDCAP_LINK
from app.common.errors import RedcapBusy, Refusal
from app.common.logs import log
from app.common.settings import Settings
from app.features.redcap.client import RedcapThrottled
from app.features.redcap.failures import mark_as_failing
from app.features.redcap.link import IN_USE, StoredLink, connect, require_link, update_link
from app.features.redcap.project_read import LEASE, ProjectRead
from app.features.redcap.schemas import SyncSummary
from app.storage.db.engine import Database
from app.storage.db.polling_worker import backoff
from app.storage.db.tables import redcap_links
from app.storage.ledger.context import TrialContext

_SECONDS_TO_WAIT_FOR_A_READ = 30
_SECONDS_BETWEEN_TRIES = 0.2
# The first pause after a failure is thus eight seconds, and not two.
_BACKOFF_STEPS_SKIPPED = 2


def sync_when_free(
    context: TrialContext, settings: Settings, *, randomizes: bool = True
) -> SyncSummary:
    """Read every record. A read under way may have missed the latest save, so it is waited for."""
    deadline = time.monotonic() + _SECONDS_TO_WAIT_FOR_A_READ
    while time.monotonic() < deadline:
        with context.read() as view:
            trial = require_link(view).trial
        summary = sync(context.database, settings, trial, every_record=True, randomizes=randomizes)
        if summary is not None:
            return summary
        time.sleep(_SECONDS_BETWEEN_TRIES)
    raise RedcapBusy("The project is being read at this moment. Look again in a minute.")


def sync(
    database: Database,
    settings: Settings,
    trial: str,
    *,
    every_record: bool,
    randomizes: bool = True,
    only_if: ColumnElement[bool] | None = None,
) -> SyncSummary | None:
    """Read the project once. Give None if a read is under way, or the link fails `only_if`."""
    context = TrialContext(database, REDCAP_LINK, trial)
    link = _take_lease(context, trial, randomizes=randomizes, only_if=only_if)
    if link is None:
        return None
    try:
        with connect(database, settings, link.url, link.token) as client:
            read = ProjectRead(
                context, link, client, every_record=every_record, randomizes=randomizes
            )
            return read.run()
    except Exception as error:
        _note_failure(database, link, error)
        raise


def _take_lease(
    context: TrialContext, trial: str, *, randomizes: bool, only_if: ColumnElement[bool] | None
) -> StoredLink | None:
    """Mark the link as being read and give it, or give None if it cannot be had."""
    now = clock.now()
    can_be_read = IN_USE & (redcap_links.c.busy_until <= now)
    if only_if is not None:
        can_be_read &= only_if
    lease: dict[str, object] = {"busy_until": now + LEASE, "tried_at": now}
    # A prompt may be for someone who waits to be randomized, so no other kind of read clears it.
    if randomizes:
        lease["prompted"] = False
    with context.database.write() as connection:
        if not update_link(connection, trial, only_if=can_be_read, **lease):
            return None
        return require_link(context.view(connection))


def _note_failure(database: Database, link: StoredLink, error: Exception) -> None:
    """Store why the read failed, give up its lease, and put off the next one."""
    if isinstance(error, Refusal):
        words = error.detail
    else:
        words = "Lagwise has a fault; its log says more."
    log.warning("REDCap was not read", trial=link.trial, why=getattr(error, "code", "crash"))
    now = clock.now()
    failures = link.failures + 1
    pause = backoff(failures + _BACKOFF_STEPS_SKIPPED)
    if isinstance(error, RedcapThrottled):
        pause = max(pause, error.pause)
    # A link that was changed meanwhile has started afresh.
    is_unchanged = IN_USE & (redcap_links.c.tried_at == link.tried_at)
    values = {"error": words, "failures": failures, "due_at": now + pause, "busy_until": now}
    mark_as_failing(database, link.trial, values, only_if=is_unchanged)
