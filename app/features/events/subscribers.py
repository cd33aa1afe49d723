"""Finding a trial's webhooks and recipients, and describing them to callers and to the trail."""

from sqlalchemy import func, select

from app.common.addresses import host_of
from app.common.errors import SubscriptionNotFound
from app.common.requests.text import fold
from app.common.settings import Settings
from app.features.events import schedule
from app.features.events.audience import barred_events, why_unreachable
from app.features.events.schemas import Subscriber
from app.storage.db.tables import deliveries
from app.storage.ledger.subscriptions import is_delivery_to, subscriptions_of
from app.storage.ledger.view import TrialView
from app.trial.events import RECOMMENDATION, Subscription, SubscriptionKind
from app.trial.trail.chain import Fields

IS_WAITING = deliveries.c.due_at.is_not(None)

_KIND_NAMES = {"webhook": "webhook", "email": "recipient", None: "webhook or recipient"}


def find_subscription(
    view: TrialView, subscriber_id: str, kind: SubscriptionKind | None = None
) -> Subscription:
    """Give the subscription in force with this id, or refuse. With no `kind`, either will do."""
    for subscription in subscriptions_of(view.connection, view.state.key):
        if subscription.id == fold(subscriber_id) and kind in (None, subscription.kind):
            return subscription
    raise subscriber_not_found(subscriber_id, kind)


def subscriber_not_found(
    subscriber_id: str, kind: SubscriptionKind | None = None
) -> SubscriptionNotFound:
    return SubscriptionNotFound(
        f"The trial has no {_KIND_NAMES[kind]} {subscriber_id!r}. List them to see their ids."
    )


def describe_subscriber(
    view: TrialView, settings: Settings, subscription: Subscription
) -> Subscriber:
    """Give the subscriber as a caller sees it, with what waits for it and what is in the way."""
    # Recommendations are left out: that one is waiting would tell what the stopping rule says.
    waiting_count, delivery_error = view.connection.execute(
        select(func.count(), func.max(deliveries.c.error)).where(
            is_delivery_to(subscription), IS_WAITING, deliveries.c.type != RECOMMENDATION
        )
    ).one()

    problems = []
    if unreachable := why_unreachable(subscription, settings):
        problems.append(unreachable)
    problems.extend(barred_events(view.connection, subscription).values())
    if waiting_count:
        halted = schedule.why_halted(view.connection, subscription)
        if halted and halted not in (delivery_error or ""):
            problems.append(halted)
    if delivery_error:
        problems.append(delivery_error)

    return Subscriber(
        id=subscription.id,
        kind=subscription.kind,
        # A URL's query may hold a secret.
        target=subscription.target.partition("?")[0],
        events=subscription.events,
        sites=subscription.sites,
        created_at=subscription.created_at,
        waiting=waiting_count,
        problems=list(dict.fromkeys(problems)),
    )


def trail_details(subscription: Subscription) -> Fields:
    """Give what the audit trail keeps of a subscription. Of the address, it keeps only the host."""
    if subscription.kind == "email":
        host = subscription.target.partition("@")[2]
    else:
        host = host_of(subscription.target)
    return {"id": subscription.id, "host": host, "events": subscription.events}
