"""Events that time alone brings about: a calendar stage ends, or kits expire.

No request may come at such a moment, so a worker visits each running trial that has subscribers.
"""

from collections.abc import Iterable
from functools import partial

from sqlalchemy import select

from app.common.caller import SERVICE
from app.storage.db.polling_worker import PollingWorker
from app.storage.db.tables import subscriptions, trials
from app.storage.ledger.context import TrialContext
from app.storage.ledger.subscriptions import SELECT_SUBSCRIPTIONS_IN_FORCE


class TimedEventWorker(PollingWorker[str]):
    name = "timed events"
    poll_seconds = 60

    def due(self) -> Iterable[str]:
        """Give the one piece of work that there always is: a visit to every trial."""
        return ["every trial"]

    def work(self, piece: str) -> None:
        running_trials = select(trials.c.key).where(trials.c.completed_at.is_(None))
        query = SELECT_SUBSCRIPTIONS_IN_FORCE.where(subscriptions.c.trial.in_(running_trials))
        with self.database.single_query() as connection:
            subscribers = connection.execute(query).all()
        trials_with_subscribers = {subscriber.trial for subscriber in subscribers}
        trials_watching_stock = {
            subscriber.trial for subscriber in subscribers if "stock.low" in subscriber.events
        }
        for trial in sorted(trials_with_subscribers):
            # A fault in one trial must not keep the others from their visit.
            visit = partial(self._visit, trial, watches_stock=trial in trials_watching_stock)
            self.run_logging_errors(visit)

    def _visit(self, trial: str, *, watches_stock: bool) -> None:
        context = TrialContext(self.database, SERVICE, trial)
        # Reading a trial closes any stage whose time has passed.
        with context.read() as view:
            has_kits = view.state.protocol.kits
        if has_kits and watches_stock and not self.stopping.is_set():
            with context.change() as ledger:
                ledger.outbox.check_all_stock()
