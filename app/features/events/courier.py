"""The worker that sends the deliveries that are due. Every server runs one.

It decides which subscribers are served now, and gives each a round at a time. A round is one
batch of one subscriber's deliveries.
"""

from collections.abc import Collection, Iterable

from app.common import clock
from app.common.settings import Settings
from app.features.events import schedule
from app.features.events.delivery_round import start_round
from app.storage.db.engine import Database
from app.storage.db.polling_worker import PollingWorker

# How many rounds one process may have under way at once.
_MAX_ROUNDS = {"webhook": 128, "email": schedule.MAIL_CONNECTIONS}
_MAX_FAILING_ROUNDS = {"webhook": 32, "email": schedule.MAIL_CONNECTIONS - 1}
_MAX_ROUNDS_PER_TRIAL = 64


class Courier(PollingWorker[schedule.DueSubscriber]):
    name = "events"
    poll_seconds = 0.5
    at_once = _MAX_ROUNDS["webhook"] + _MAX_ROUNDS["email"]

    def __init__(self, database: Database, settings: Settings) -> None:
        super().__init__(database, settings)
        self._last_polled_at = clock.now()

    def on_start(self) -> None:
        """End every backoff, since a receiver may have been mended while the service was down."""
        schedule.end_every_wait(self.database)

    def due(self) -> Iterable[schedule.DueSubscriber]:
        now = clock.now()
        # Once the clock has stepped back, every stored time is too late by that step.
        if now < self._last_polled_at:
            schedule.end_every_wait(self.database)
        self._last_polled_at = now
        # Another server's clock may have been fast, which this one would not see as a step.
        schedule.end_impossible_waits(self.database)
        return schedule.ready_subscribers(self.database)

    def has_room(
        self, subscriber: schedule.DueSubscriber, working: Collection[schedule.DueSubscriber]
    ) -> bool:
        """Say whether this subscriber's round may start beside those under way.

        Subscribers that keep failing cannot take every place, and nor can one trial's webhooks.
        """
        same_kind = [other for other in working if other.kind == subscriber.kind]
        failing_rounds = sum(other.is_failing for other in same_kind)
        if subscriber.is_failing and failing_rounds >= _MAX_FAILING_ROUNDS[subscriber.kind]:
            return False
        rounds_of_this_trial = sum(other.trial == subscriber.trial for other in same_kind)
        if rounds_of_this_trial >= _MAX_ROUNDS_PER_TRIAL:
            return False
        return len(same_kind) < _MAX_ROUNDS[subscriber.kind]

    def work(self, subscriber: schedule.DueSubscriber) -> None:
        while not self.stopping.is_set():
            delivery_round = start_round(self.database, subscriber)
            if delivery_round is None:
                return
            with schedule.keep_lease(self.database, delivery_round.subscription):
                delivery_round.send(self.settings, self.stopping)
            delivery_round.finish(self.database)
            if subscriber.kind == "email":
                # Other recipients may be waiting for this connection, so poll again at once.
                self.wake()
                return
            # Waiting for the next poll gathers deliveries, and so saves commits.
            if not delivery_round.is_full:
                return
