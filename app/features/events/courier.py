"""Each server sends the deliveries that are due, a round at a time for each subscriber.

No transaction is open while a receiver is waited for. A delivery is marked only after it has got
through, so a crash can repeat one but never lose one.
"""

import threading
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import timedelta

from sqlalchemy import bindparam, exists, select, update

from app.common import clock
from app.common.logs import log
from app.common.policy import SERVICE
from app.common.settings import Settings
from app.features.events.audience import barred_events, why_unreachable
from app.features.events.mail import mail_sender
from app.features.events.sending import Message, NotTaken, Send, Unreachable
from app.features.events.webhook import webhook_sender
from app.storage.db.background import Background, backoff
from app.storage.db.engine import Database
from app.storage.db.prepared import Prepared
from app.storage.db.tables import deliveries, subscriptions
from app.storage.ledger.context import TrialContext
from app.storage.ledger.subscriptions import (
    ALL_IN_FORCE,
    RECOMMENDATION,
    Subscription,
    is_delivery_to,
    is_subscription,
)

_ROUND, _SECONDS_A_ROUND = 200, 5
_MOST_RESTS, _SHARE_WHEN_IDLE = 4, 0.2
_LEASE = timedelta(seconds=30)
_RECORD = Prepared(
    update(deliveries).where(
        deliveries.c.trial == bindparam("of_trial"),
        deliveries.c.number == bindparam("of_number"),
        deliveries.c.due_at.is_not(None),
    ),
    ("attempts", "due_at", "delivered_at", "error"),
)


class Courier(Background[tuple[str, str]]):
    name, poll_seconds, at_once = "events", 0.5, 32

    def on_start(self) -> None:
        """What was mended while the service was down should not wait for its backoff."""
        now = clock.now()
        with self.database.write() as connection:
            connection.execute(update(subscriptions).values(resting_until=now, failures=0))
            later = update(deliveries).where(deliveries.c.due_at > now)
            connection.execute(later.values(due_at=now))

    def due(self) -> Iterable[tuple[str, str]]:
        now, s, d = clock.now(), subscriptions.c, deliveries.c
        has_work = exists().where(d.subscription == s.id, d.trial == s.trial, d.due_at <= now)
        ready = select(s.trial, s.id).where(
            s.removed_at.is_(None), s.resting_until <= now, has_work
        )
        with self.database.single_query() as connection:
            return [(x.trial, x.id) for x in connection.execute(ready.order_by(s.resting_until))]

    def work(self, piece: tuple[str, str]) -> None:
        while not self.stopping.is_set() and (taken := self._take(*piece)):
            taken.send(self.settings, self.stopping)
            taken.record(self.database)
            # Waiting for the next look gathers deliveries, and so saves commits.
            if len(taken.messages) < _ROUND:
                return

    def _take(self, trial: str, subscription_id: str) -> "_Round | None":
        now, s, d = clock.now(), subscriptions.c, deliveries.c
        own = s.trial == trial, s.id == subscription_id, s.removed_at.is_(None)
        with self.database.write() as connection:
            lease = update(subscriptions).where(*own, s.resting_until <= now)
            if not connection.execute(lease.values(resting_until=now + _LEASE)).rowcount:
                return None
        with self.database.read() as connection:
            if (row := connection.execute(ALL_IN_FORCE.where(*own)).first()) is None:
                return None
            to = Subscription(*row)
            due = select(*d[Message._fields]).where(is_delivery_to(to), d.due_at <= now)
            rows = connection.execute(due.order_by(d.due_at, d.number).limit(_ROUND))
            messages = [Message(*each) for each in rows]
            context = TrialContext(self.database, SERVICE, trial)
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
    failed: bool = False
    """As a whole, so that the subscriber is left to rest."""

    def send(self, settings: Settings, stopping: threading.Event) -> None:
        try:
            if why := why_unreachable(self.to, settings):
                raise Unreachable(why)
            with self._sender(settings) as send:
                self._send_each(send, stopping)
        except Unreachable as error:
            self.failed = True
            for message in self.messages[len(self.results) :][:1]:
                self._note(message, str(error))

    def record(self, database: Database) -> None:
        failures = self.to.failures + 1 if self.failed else 0
        until = clock.now() + (backoff(failures) if failures else timedelta())
        with database.write() as connection:
            release = update(subscriptions).where(is_subscription(self.to))
            connection.execute(release.values(resting_until=until, failures=failures))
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
        now, attempts = clock.now(), message.attempts + 1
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
