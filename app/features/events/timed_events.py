"""Events that time alone brings about: a calendar stage ends, or kits expire."""

from collections.abc import Iterable

from sqlalchemy import select

from app.common.caller import SERVICE
from app.storage.db.polling_worker import PollingWorker
from app.storage.db.tables import subscriptions, trials
from app.storage.ledger.context import TrialContext
from app.storage.ledger.subscriptions import ALL_IN_FORCE


class TimedEventWorker(PollingWorker[str]):
    name, poll_seconds = "timed events", 60

    def due(self) -> Iterable[str]:
        return ["every trial"]

    def work(self, piece: str) -> None:
        running = select(trials.c.key).where(trials.c.completed_at.is_(None))
        with self.database.single_query() as connection:
            rows = connection.execute(ALL_IN_FORCE.where(subscriptions.c.trial.in_(running))).all()
        stocked = {row.trial for row in rows if "stock.low" in row.events}
        for trial in sorted({row.trial for row in rows}):
            context = TrialContext(self.database, SERVICE, trial)
            # Reading a trial closes any stage whose time has passed.
            with context.read() as view:
                has_kits = view.state.protocol.kits
            if has_kits and trial in stocked and not self.stopping.is_set():
                with context.change() as ledger:
                    ledger.outbox.check_all_stock()
