"""Each server sends the deliveries that are due, a round at a time for each subscriber.

No transaction is open while a receiver is waited for. A delivery is marked only after it has got
through, so a crash can repeat one but never lose one.
"""

import threading
import time
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from sqlalchemy import bindparam, select, update

from app.common import clock
from app.common.caller import SERVICE
from app.common.logs import log
from app.common.settings import Settings
from app.features.events import schedule
from app.features.events.audience import barred_events, why_unreachable
from app.features.events.mail import mail_sender
from app.features.events.sending import Message, NotTaken, Send, Unreachable
from app.features.events.webhook import webhook_sender
from app.storage.db.engine import Database
from app.storage.db.polling_worker import PollingWorker, backoff
from app.storage.db.prepared import Prepared
from app.storage.db.tables import deliveries
from app.storage.ledger.context import TrialContext
from app.storage.ledger.subscriptions import is_delivery_to
from app.trial.events import RECOMMENDATION, Subscription

_ROUND = 200
_SECONDS_A_ROUND = 5
_MOST_RESTS = 4
_SHARE_WHEN_IDLE = 0.2
# How many rounds one process has under way at once.
_MOST_ROUNDS = {"webhook": 128, "email": schedule.MAIL_CONNECTIONS}
_MOST_FAILING_ROUNDS = {"webhook": 32, "email": schedule.MAIL_CONNECTIONS - 1}
_MOST_ROUNDS_OF_A_TRIAL = 64
_RECORD = Prepared(
    update(deliveries).where(
        deliveries.c.trial == bindparam("of_trial"),
        deliveries.c.number == bindparam("of_number"),
        deliveries.c.due_at.is_not(None),
    ),
    ("attempts", "due_at", "delivered_at", "error"),
)


class Courier(PollingWorker[schedule.Waiting]):
    name = "events"
    poll_seconds = 0.5
    at_once = _MOST_ROUNDS["webhook"] + _MOST_ROUNDS["email"]

    def __init__(self, database: Database, settings: Settings) -> None:
        super().__init__(database, settings)
        self._last_look = clock.now()

    def on_start(self) -> None:
        """What was mended while the service was down should not wait for its backoff."""
        schedule.end_every_wait(self.database)

    def due(self) -> Iterable[schedule.Waiting]:
        now = clock.now()
        # Once the clock has stepped back, every stored time is too late by that step.
        if now < self._last_look:
            schedule.end_every_wait(self.database)
        self._last_look = now
        schedule.end_impossible_waits(self.database)
        return schedule.ready_subscribers(self.database)

    def has_room(self, piece: schedule.Waiting, working: Collection[schedule.Waiting]) -> bool:
        """Neither one trial's receivers nor those that keep failing can take every place."""
        alike = [other for other in working if other.kind == piece.kind]
        failing = sum(other.is_failing for other in alike)
        if piece.is_failing and failing >= _MOST_FAILING_ROUNDS[piece.kind]:
            return False
        if sum(other.trial == piece.trial for other in alike) >= _MOST_ROUNDS_OF_A_TRIAL:
            return False
        return len(alike) < _MOST_ROUNDS[piece.kind]

    def work(self, piece: schedule.Waiting) -> None:
        while not self.stopping.is_set() and (taken := self._take(piece)):
            with schedule.renewing(self.database, taken.to):
                taken.send(self.settings, self.stopping)
            taken.record(self.database)
            if piece.kind == "email":
                # Other recipients may be waiting for this connection.
                self.wake()
                return
            # Waiting for the next look gathers deliveries, and so saves commits.
            if len(taken.messages) < _ROUND:
                return

    def _take(self, piece: schedule.Waiting) -> "_Round | None":
        to = schedule.lease(self.database, piece)
        if to is None:
            return None
        columns = deliveries.c
        due = select(*columns[Message._fields]).where(
            is_delivery_to(to), columns.due_at <= clock.now()
        )
        with self.database.read() as connection:
            rows = connection.execute(due.order_by(columns.due_at, columns.number).limit(_ROUND))
            messages = [Message(*each) for each in rows]
            context = TrialContext(self.database, SERVICE, to.trial)
            practice = to.kind != "webhook" and context.view(connection).state.protocol.practice
            return _Round(to, messages, barred_events(connection, to), practice)


@dataclass
class _Round:
    to: Subscription
    messages: list[Message]
    barred: dict[str, str]
    practice: bool
    """Only a letter says so."""
    results: list[dict[str, object]] = field(default_factory=list)
    failure: Unreachable | None = None
    """What ended the round as a whole, so that the subscriber is left to rest."""

    def send(self, settings: Settings, stopping: threading.Event) -> None:
        # Another server may have sent them all since this one looked.
        if not self.messages:
            return
        try:
            if why := why_unreachable(self.to, settings):
                raise Unreachable(why)
            with self._sender(settings) as send:
                self._send_each(send, stopping)
        except Unreachable as error:
            self.failure = error
            for message in self.messages[len(self.results) :][:1]:
                self._note(message, str(error))

    def record(self, database: Database) -> None:
        with database.write() as connection:
            schedule.release(connection, self.to, self.failure)
            _RECORD.run(connection, self.results)
        # A line about a recommendation would tell the operator that there is one.
        tried = zip(self.messages, self.results, strict=False)
        errors = (result["error"] for message, result in tried if message.type != RECOMMENDATION)
        if error := next(filter(None, errors), None):
            log.warning("event not delivered", trial=self.to.trial, to=self.to.id, why=error)

    def _sender(self, settings: Settings) -> AbstractContextManager[Send]:
        if self.to.kind == "webhook":
            return webhook_sender(self.to)
        return mail_sender(self.to, settings, self.practice)

    def _send_each(self, send: Send, stopping: threading.Event) -> None:
        deadline = time.monotonic() + _SECONDS_A_ROUND
        for message in self.messages:
            if stopping.is_set() or time.monotonic() > deadline:
                return
            if why := self.barred.get(message.type):
                self._note(message, why, again=False)
                continue
            began = time.thread_time()
            try:
                send(message)
            except NotTaken as error:
                self._note(message, str(error))
            else:
                self._note(message, None, again=False)
            _give_way(time.thread_time() - began)

    def _note(self, message: Message, error: str | None, *, again: bool = True) -> None:
        now = clock.now()
        attempts = message.attempts + 1
        self.results.append(
            {
                "of_trial": self.to.trial,
                "of_number": message.number,
                "attempts": attempts,
                "due_at": now + backoff(attempts) if again else None,
                "delivered_at": message.delivered_at if error else now,
                "error": error,
            }
        )


def _give_way(seconds_used: float) -> None:
    """Sending shares the process's one core with enrolments, so it rests longer while they come."""
    rest = 2 * seconds_used
    for _ in range(_MOST_RESTS):
        before = time.process_time()
        time.sleep(rest)
        if time.process_time() - before < _SHARE_WHEN_IDLE * rest:
            return
