"""When each subscriber may next be sent to. It is kept in the database, for all servers to obey.

Two columns of a subscription hold its state. It is sent nothing until `resting_until`, and
`failures` says why:

    0                   a server has leased it for a round
    above 0             it rests after so many failed rounds in a row
    _SIGN_IN_REFUSED    all e-mail rests, since the mail server refused the password
    _RECEIVER_GONE      it is sent nothing, even after that time, until a person asks
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, and_, exists, func, select, update

from app.common import clock
from app.common.errors import DatabaseRejected, DatabaseUnavailable
from app.features.events.sending import ReceiverGone, SignInRefused, Unreachable
from app.storage.db.engine import Database
from app.storage.db.polling_worker import LONGEST_BACKOFF, backoff
from app.storage.db.tables import deliveries, subscriptions
from app.storage.ledger.subscriptions import SELECT_SUBSCRIPTIONS_IN_FORCE, is_subscription
from app.trial.events import Subscription, SubscriptionKind

MAIL_CONNECTIONS = 3
LONGEST_REST = timedelta(hours=1)
WHY_GONE = (
    "It answered 410, which means that it wants no more events, so none is sent. Remove it, or "
    "send it a test to start again."
)
WHY_MAIL_RESTS = (
    "Lagwise could not sign in to the mail server, so all e-mail waits for ten minutes. Ask the "
    "operator to check LAGWISE_SMTP_USER and LAGWISE_SMTP_PASSWORD."
)

_RECEIVER_GONE = -1
_SIGN_IN_REFUSED = -2

_REST_AFTER_REFUSED_SIGN_IN = timedelta(minutes=10)
_LEASE = timedelta(seconds=30)
# How far the clocks of two servers may differ.
_MAX_CLOCK_SKEW = timedelta(seconds=30)

_IN_FORCE = subscriptions.c.removed_at.is_(None)


@dataclass(frozen=True)
class DueSubscriber:
    """A subscriber that has deliveries due."""

    trial: str
    id: str
    kind: SubscriptionKind
    is_failing: bool = field(compare=False)


def ready_subscribers(database: Database) -> list[DueSubscriber]:
    """List those that may be sent to now, beginning with the one that has waited longest."""
    now = clock.now()
    query = (
        select(*subscriptions.c["trial", "id", "kind", "failures"])
        .where(_is_ready(now), _has_delivery(deliveries.c.due_at <= now))
        .order_by(subscriptions.c.resting_until)
    )
    with database.single_query() as connection:
        rows = connection.execute(query).all()
        if any(row.kind == "email" for row in rows) and not _may_mail(connection, now):
            rows = [row for row in rows if row.kind != "email"]
    return [
        DueSubscriber(row.trial, row.id, row.kind, is_failing=row.failures != 0) for row in rows
    ]


def lease(database: Database, subscriber: DueSubscriber) -> Subscription | None:
    """Keep every other server from this subscriber, and give it as it was before the lease.

    Give None if it may not be sent to now, as when another server was quicker.
    """
    is_mail = subscriber.kind == "email"
    # All servers share the few connections to the mail server, so they count them in turn.
    transaction = database.write_exclusively("mail") if is_mail else database.write()
    with transaction as connection:
        now = clock.now()
        if is_mail and not _may_mail(connection, now):
            return None
        is_this_subscriber = and_(
            subscriptions.c.trial == subscriber.trial, subscriptions.c.id == subscriber.id
        )
        row = connection.execute(SELECT_SUBSCRIPTIONS_IN_FORCE.where(is_this_subscriber)).first()
        if row is None:
            return None
        take_lease = (
            update(subscriptions)
            .where(is_this_subscriber, _is_ready(now))
            .values(resting_until=now + _LEASE, failures=0)
        )
        if not connection.execute(take_lease).rowcount:
            return None
        return Subscription(*row)


@contextmanager
def keep_lease(database: Database, leased: Subscription) -> Iterator[None]:
    """Keep a lease for as long as the block runs. A letter can take minutes.

    The lease itself stays short, so that another server soon takes over from one that has died.
    """
    done = threading.Event()
    update_lease = update(subscriptions).where(
        is_subscription(leased), subscriptions.c.failures == 0
    )

    def renew() -> None:
        while not done.wait(_LEASE.total_seconds() / 3):
            with suppress(DatabaseUnavailable, DatabaseRejected), database.write() as connection:
                connection.execute(update_lease.values(resting_until=clock.now() + _LEASE))

    thread = threading.Thread(target=renew, name="lease", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def release(connection: Connection, leased: Subscription, failure: Unreachable | None) -> None:
    """End the lease, and let the subscriber rest if its round failed."""
    failures = 0
    rest = timedelta()
    if isinstance(failure, ReceiverGone):
        failures = _RECEIVER_GONE
    elif isinstance(failure, SignInRefused):
        failures = _SIGN_IN_REFUSED
        rest = _REST_AFTER_REFUSED_SIGN_IN
    elif failure is not None:
        # A negative number is one of the two marks above, and not a count.
        failures = max(leased.failures, 0) + 1
        rest = max(backoff(failures), failure.retry_after)
    connection.execute(
        update(subscriptions)
        .where(is_subscription(leased))
        .values(resting_until=clock.now() + rest, failures=failures)
    )


def end_rest(connection: Connection, subscription: Subscription, now: datetime) -> None:
    """End whatever rest holds this subscriber up. A round under way is left alone."""
    resting = is_subscription(subscription) & (subscriptions.c.failures != 0)
    if subscription.kind == "email":
        resting |= subscriptions.c.failures == _SIGN_IN_REFUSED
    connection.execute(update(subscriptions).where(resting).values(resting_until=now, failures=0))


def why_halted(connection: Connection, subscription: Subscription) -> str | None:
    """Say why this subscriber is sent nothing, if the cause is more than a passing failure."""
    if subscription.failures == _RECEIVER_GONE:
        return WHY_GONE
    if subscription.kind == "email" and _all_mail_rests(connection, clock.now()):
        return WHY_MAIL_RESTS
    return None


def end_every_wait(database: Database) -> None:
    """Make everything due now, except for the receivers that have gone."""
    now = clock.now()
    with database.write() as connection:
        connection.execute(
            update(subscriptions)
            .where(subscriptions.c.failures != _RECEIVER_GONE)
            .values(resting_until=now, failures=0)
        )
        connection.execute(update(deliveries).where(deliveries.c.due_at > now).values(due_at=now))


def end_impossible_waits(database: Database) -> None:
    """End the waits that are longer than any that Lagwise sets. A clock that was fast set them."""
    now = clock.now()
    fastest_clock = now + _MAX_CLOCK_SKEW
    resting_until = subscriptions.c.resting_until
    leased_too_long = (subscriptions.c.failures == 0) & (resting_until > fastest_clock + _LEASE)
    rests_too_long = leased_too_long | (resting_until > fastest_clock + LONGEST_REST)
    due_too_late = deliveries.c.due_at > fastest_clock + LONGEST_BACKOFF
    # This runs at every poll, so it reads first, and writes only if there is something to mend.
    any_impossible = exists().where(_IN_FORCE, rests_too_long | _has_delivery(due_too_late))
    with database.single_query() as connection:
        if not connection.scalar(select(any_impossible)):
            return
    with database.write() as connection:
        connection.execute(update(subscriptions).where(rests_too_long).values(resting_until=now))
        connection.execute(update(deliveries).where(due_too_late).values(due_at=now))


def _is_ready(now: datetime) -> ColumnElement[bool]:
    return (
        _IN_FORCE
        & (subscriptions.c.failures != _RECEIVER_GONE)
        & (subscriptions.c.resting_until <= now)
    )


def _has_delivery(condition: ColumnElement[bool]) -> ColumnElement[bool]:
    return exists().where(
        deliveries.c.subscription == subscriptions.c.id,
        deliveries.c.trial == subscriptions.c.trial,
        condition,
    )


def _may_mail(connection: Connection, now: datetime) -> bool:
    """Say whether another connection to the mail server may be opened."""
    if _all_mail_rests(connection, now):
        return False
    leased = _count_resting_recipients(connection, now, failures=0)
    return leased < MAIL_CONNECTIONS


def _all_mail_rests(connection: Connection, now: datetime) -> bool:
    return _count_resting_recipients(connection, now, failures=_SIGN_IN_REFUSED) > 0


def _count_resting_recipients(connection: Connection, now: datetime, *, failures: int) -> int:
    """Count the recipients, of all trials, that are in the state that `failures` stands for."""
    query = select(func.count()).where(
        _IN_FORCE,
        subscriptions.c.kind == "email",
        subscriptions.c.failures == failures,
        subscriptions.c.resting_until > now,
    )
    return connection.execute(query).scalar_one()
