"""Noting that a link fails, and telling the trial's subscribers when it starts to."""

from collections.abc import Mapping

from sqlalchemy import ColumnElement, select

from app.common import clock
from app.common.caller import REDCAP_LINK
from app.storage.db.engine import Database
from app.storage.db.tables import redcap_links, trials
from app.storage.ledger.context import TrialContext
from app.storage.ledger.outbox import Outbox


def mark_as_failing(
    database: Database, trial: str, values: Mapping[str, object], *, only_if: ColumnElement[bool]
) -> None:
    """Set these columns of the link. If it was working until now, store `redcap.failed` too."""
    columns = redcap_links.c
    this_link = (columns.trial == trial) & only_if
    with database.write() as connection:
        # Events are numbered under the trial's lock.
        lock = select(trials.c.key).where(trials.c.key == trial).with_for_update(key_share=True)
        connection.execute(lock)
        working = select(columns.trial).where(this_link, columns.failures == 0, ~columns.banned)
        was_working = connection.execute(working).first() is not None
        connection.execute(redcap_links.update().where(this_link).values(**values))
        view = TrialContext(database, REDCAP_LINK, trial).view(connection)
        if not was_working or view.state.completed_at is not None:
            return
        outbox = Outbox(connection, view.state, clock.now())
        for subscriber in outbox.subscribers:
            if "redcap.failed" in subscriber.events:
                outbox.add(subscriber, "redcap.failed", {})
        outbox.flush(view)
