"""The events of a trial, and who has asked for them."""

from dataclasses import fields

from sqlalchemy import ColumnElement, Connection, bindparam, select

from app.storage.db.prepared import Prepared
from app.storage.db.tables import deliveries, subscriptions
from app.trial.events import Subscription

ALL_IN_FORCE = select(*(subscriptions.c[x.name] for x in fields(Subscription))).where(
    subscriptions.c.removed_at.is_(None)
)
_OF_A_TRIAL = Prepared(ALL_IN_FORCE.where(subscriptions.c.trial == bindparam("trial")))


def subscriptions_of(connection: Connection, trial: str) -> list[Subscription]:
    return [Subscription(*row) for row in _OF_A_TRIAL.all(connection, trial=trial)]


def is_subscription(subscription: Subscription) -> ColumnElement[bool]:
    return (subscriptions.c.trial == subscription.trial) & (subscriptions.c.id == subscription.id)


def is_delivery_to(subscription: Subscription) -> ColumnElement[bool]:
    same_trial = deliveries.c.trial == subscription.trial
    return same_trial & (deliveries.c.subscription == subscription.id)
