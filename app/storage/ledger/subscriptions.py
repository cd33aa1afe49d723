"""Finding the stored subscriptions to a trial's events, and their deliveries."""

from dataclasses import fields

from sqlalchemy import ColumnElement, Connection, bindparam, select

from app.storage.db.prepared import Prepared
from app.storage.db.tables import deliveries, subscriptions
from app.trial.events import Subscription

_COLUMNS = [subscriptions.c[field.name] for field in fields(Subscription)]
SELECT_SUBSCRIPTIONS_IN_FORCE = select(*_COLUMNS).where(subscriptions.c.removed_at.is_(None))
_OF_A_TRIAL = Prepared(
    SELECT_SUBSCRIPTIONS_IN_FORCE.where(subscriptions.c.trial == bindparam("trial"))
)


def subscriptions_of(connection: Connection, trial: str) -> list[Subscription]:
    return [Subscription(*row) for row in _OF_A_TRIAL.all(connection, trial=trial)]


def is_subscription(subscription: Subscription) -> ColumnElement[bool]:
    """Give the condition that picks this subscription's row."""
    return (subscriptions.c.trial == subscription.trial) & (subscriptions.c.id == subscription.id)


def is_delivery_to(subscription: Subscription) -> ColumnElement[bool]:
    """Give the condition that picks this subscription's deliveries."""
    same_trial = deliveries.c.trial == subscription.trial
    return same_trial & (deliveries.c.subscription == subscription.id)
