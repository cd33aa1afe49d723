"""Each server reads the links that are due."""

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
    name, at_once = "links to REDCap", 4

    def on_start(self) -> None:
        """A read that a crash cut short is safe to begin again, even beside one under way."""
        now = clock.now()
        with self.database.write() as connection:
            connection.execute(update(redcap_links).values(busy_until=now, due_at=now))

    def due(self) -> Iterable[str]:
        running = select(trials.c.key).where(trials.c.completed_at.is_(None))
        is_free = redcap_links.c.trial.in_(running), redcap_links.c.busy_until <= clock.now()
        query = select(redcap_links.c.trial).where(*is_free, _is_due())
        with self.database.single_query() as connection:
            return connection.scalars(query.order_by(redcap_links.c.tried_at)).all()

    def work(self, piece: str) -> None:
        # The link keeps its error, for people to see.
        with suppress(RedcapUnavailable, RedcapNotLinked, RedcapBusy):
            sync(self.database, self.settings, piece, _is_due(), whole=False)


def _is_due() -> ColumnElement[bool]:
    now, link = clock.now(), redcap_links.c
    is_prompted = link.prompted & (link.failures == 0) & (link.tried_at <= now - _BETWEEN_PROMPTS)
    return IN_USE & ~link.banned & ((link.due_at <= now) | is_prompted)
