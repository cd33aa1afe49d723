"""The worker on each server that reads the linked projects when they are due."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta

from sqlalchemy import ColumnElement, select, update

from app.common import clock
from app.common.errors import RedcapBusy, RedcapNotLinked, RedcapUnavailable
from app.features.redcap.link import IN_USE
from app.features.redcap.sync import sync
from app.storage.db.polling_worker import PollingWorker
from app.storage.db.tables import redcap_links, trials

# However often the trigger fires, REDCap is left alone for so long between reads.
_BETWEEN_PROMPTS = timedelta(seconds=3)


class Poller(PollingWorker[str]):
    """Reads the projects that are due. Each piece of its work is the key of a trial."""

    name = "links to REDCap"
    at_once = 4

    def on_start(self) -> None:
        """Free every link and make it due, in case a crash cut its read short.

        A read is safe to begin again, even beside one that is under way.
        """
        now = clock.now()
        with self.database.write() as connection:
            connection.execute(update(redcap_links).values(busy_until=now, due_at=now))

    def due(self) -> Iterable[str]:
        link = redcap_links.c
        running_trials = select(trials.c.key).where(trials.c.completed_at.is_(None))
        query = (
            select(link.trial)
            .where(link.trial.in_(running_trials), link.busy_until <= clock.now(), _is_due())
            .order_by(link.tried_at)
        )
        with self.database.single_query() as connection:
            return connection.scalars(query).all()

    def work(self, piece: str) -> None:
        # The link keeps its error, for people to see.
        with suppress(RedcapUnavailable, RedcapNotLinked, RedcapBusy):
            sync(self.database, self.settings, piece, every_record=False, only_if=_is_due())


def _is_due() -> ColumnElement[bool]:
    """Match a link whose time has come, or whose trigger has fired while it is not failing."""
    now = clock.now()
    link = redcap_links.c
    is_prompted = link.prompted & (link.failures == 0) & (link.tried_at <= now - _BETWEEN_PROMPTS)
    return IN_USE & ~link.banned & ((link.due_at <= now) | is_prompted)
