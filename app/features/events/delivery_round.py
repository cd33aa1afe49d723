"""One round of sending: a batch of one subscriber's deliveries, and what came of each.

No transaction is open while a receiver is waited for. A delivery is marked only after it has got
through, so a crash can repeat one but never lose one.
"""

import threading
import time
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
from app.features.events.sending import Message, MessageRefused, Send, Unreachable
from app.features.events.webhook import webhook_sender
from app.storage.db.engine import Database
from app.storage.db.polling_worker import backoff
from app.storage.db.prepared import Prepared
from app.storage.db.tables import deliveries
from app.storage.ledger.context import TrialContext
from app.storage.ledger.subscriptions import is_delivery_to
from app.trial.events import RECOMMENDATION, Subscription

_MESSAGES_PER_ROUND = 200
_SECONDS_PER_ROUND = 5
_MAX_PAUSES_PER_MESSAGE = 4
# The process counts as idle while it uses less than this share of a core.
_IDLE_CPU_SHARE = 0.2

_STORE_ATTEMPT = Prepared(
    update(deliveries).where(
        deliveries.c.trial == bindparam("of_trial"),
        deliveries.c.number == bindparam("of_number"),
        deliveries.c.due_at.is_not(None),
    ),
    ("attempts", "due_at", "delivered_at", "error"),
)


@dataclass
class DeliveryRound:
    subscription: Subscription
    messages: list[Message]
    barred_events: dict[str, str]
    """The types of event that the subscriber may not be sent, each with the reason."""
    practice: bool
    """Whether an e-mail must say that this is a practice trial. It is false for any webhook."""
    attempts: list[dict[str, object]] = field(default_factory=list)
    """The values for `_STORE_ATTEMPT`, for each message that was tried, in the messages' order."""
    failure: Unreachable | None = None
    """What ended the round as a whole, so that the subscriber is left to rest."""

    @property
    def is_full(self) -> bool:
        return len(self.messages) >= _MESSAGES_PER_ROUND

    def send(self, settings: Settings, stopping: threading.Event) -> None:
        """Send as many of the messages as time allows. Nothing is stored until `finish`."""
        # Another server may have sent them all since this one looked.
        if not self.messages:
            return
        try:
            if reason := why_unreachable(self.subscription, settings):
                raise Unreachable(reason)
            with self._open_sender(settings) as send:
                self._send_each(send, stopping)
        except Unreachable as error:
            self.failure = error
            # Only the message whose turn it was counts as a failed attempt.
            untried = self.messages[len(self.attempts) :]
            if untried:
                self._note_attempt(untried[0], error=str(error), retry=True)

    def finish(self, database: Database) -> None:
        """End the lease, store what came of each attempt, and log the first error."""
        with database.write() as connection:
            schedule.release(connection, self.subscription, self.failure)
            _STORE_ATTEMPT.run(connection, self.attempts)
        self._log_first_error()

    def _log_first_error(self) -> None:
        for message, attempt in zip(self.messages, self.attempts, strict=False):
            # A line about a recommendation would tell the operator that there is one.
            if attempt["error"] and message.type != RECOMMENDATION:
                log.warning(
                    "event not delivered",
                    trial=self.subscription.trial,
                    to=self.subscription.id,
                    why=attempt["error"],
                )
                return

    def _open_sender(self, settings: Settings) -> AbstractContextManager[Send]:
        if self.subscription.kind == "webhook":
            return webhook_sender(self.subscription)
        return mail_sender(self.subscription, settings, self.practice)

    def _send_each(self, send: Send, stopping: threading.Event) -> None:
        deadline = time.monotonic() + _SECONDS_PER_ROUND
        for message in self.messages:
            if stopping.is_set() or time.monotonic() > deadline:
                return
            if reason := self.barred_events.get(message.type):
                self._note_attempt(message, error=reason, retry=False)
                continue
            cpu_time_before = time.thread_time()
            try:
                send(message)
            except MessageRefused as error:
                self._note_attempt(message, error=str(error), retry=True)
            else:
                self._note_attempt(message, error=None, retry=False)
            _pause_for_enrolments(cpu_seconds_used=time.thread_time() - cpu_time_before)

    def _note_attempt(self, message: Message, *, error: str | None, retry: bool) -> None:
        now = clock.now()
        attempt_count = message.attempts + 1
        self.attempts.append(
            {
                "of_trial": self.subscription.trial,
                "of_number": message.number,
                "attempts": attempt_count,
                "due_at": now + backoff(attempt_count) if retry else None,
                "delivered_at": message.delivered_at if error else now,
                "error": error,
            }
        )


def start_round(database: Database, subscriber: schedule.DueSubscriber) -> DeliveryRound | None:
    """Lease the subscriber and read its deliveries that are due. Give None if there is no lease."""
    subscription = schedule.lease(database, subscriber)
    if subscription is None:
        return None
    due_messages = (
        select(*deliveries.c[Message._fields])
        .where(is_delivery_to(subscription), deliveries.c.due_at <= clock.now())
        .order_by(deliveries.c.due_at, deliveries.c.number)
        .limit(_MESSAGES_PER_ROUND)
    )
    with database.read() as connection:
        messages = [Message(*row) for row in connection.execute(due_messages)]
        practice = False
        if subscription.kind == "email":
            context = TrialContext(database, SERVICE, subscription.trial)
            practice = context.view(connection).state.protocol.practice
        return DeliveryRound(
            subscription=subscription,
            messages=messages,
            barred_events=barred_events(connection, subscription),
            practice=practice,
        )


def _pause_for_enrolments(cpu_seconds_used: float) -> None:
    """Sleep after sending a message, and sleep again while the rest of the process is busy.

    Sending shares the process's one core with enrolments, which must come first.
    """
    pause_seconds = 2 * cpu_seconds_used
    for _ in range(_MAX_PAUSES_PER_MESSAGE):
        cpu_time_before = time.process_time()
        time.sleep(pause_seconds)
        used_by_others = time.process_time() - cpu_time_before
        if used_by_others < _IDLE_CPU_SHARE * pause_seconds:
            return
