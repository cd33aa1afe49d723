"""Adding, listing and removing a trial's subscribers, and listing or resending their deliveries.

A subscriber is a webhook or a recipient of e-mail. Nothing is sent from here: the courier does it.
"""

import json
import secrets
from base64 import b64encode
from collections.abc import Iterator
from typing import Any

from sqlalchemy import ColumnElement, Row, insert, select, update

from app.common.blinding import NOTHING, Visibility
from app.common.errors import DeliveryNotFound, Mistake, SubscriptionExists, refuse_mistakes
from app.common.limits import MAX_SUBSCRIPTIONS
from app.common.paging import Page, Paging
from app.common.requests.text import fold
from app.common.settings import Settings
from app.features.events import schedule
from app.features.events.audience import barred_events, why_unreachable
from app.features.events.schemas import (
    Delivery,
    DeliveryOptions,
    DeliveryStatus,
    NewWebhook,
    Queued,
    Receiver,
    RecipientRequest,
    Redelivery,
    Subscriber,
    SubscriptionRequest,
    WebhookRequest,
)
from app.features.events.subscribers import (
    IS_WAITING,
    describe_subscriber,
    find_subscription,
    subscriber_not_found,
    trail_details,
)
from app.storage.db.tables import deliveries, subscriptions
from app.storage.ledger.context import TrialContext
from app.storage.ledger.subscriptions import is_delivery_to, is_subscription, subscriptions_of
from app.storage.ledger.view import TrialView
from app.trial.changes.connections import ConnectionChanged
from app.trial.enrolment_checks import site_mistakes
from app.trial.events import RECOMMENDATION, Subscription, SubscriptionKind
from app.trial.state import TrialState

_TEST_EVENT = "connection.tested"
_HAS_STATUS: dict[DeliveryStatus, ColumnElement[bool]] = {
    "waiting": IS_WAITING,
    "delivered": ~IS_WAITING & deliveries.c.delivered_at.is_not(None),
    "cancelled": ~IS_WAITING & deliveries.c.delivered_at.is_(None),
}


def add_webhook(context: TrialContext, settings: Settings, request: WebhookRequest) -> NewWebhook:
    secret = f"whsec_{b64encode(secrets.token_bytes(32)).decode()}"
    subscriber = _add_subscriber(
        context, settings, request, kind="webhook", target=request.url, secret=secret
    )
    return NewWebhook(**dict(subscriber), secret=secret)


def add_recipient(
    context: TrialContext, settings: Settings, request: RecipientRequest
) -> Subscriber:
    return _add_subscriber(
        context, settings, request, kind="email", target=request.address, secret=None
    )


def list_subscribers(
    context: TrialContext, settings: Settings, kind: SubscriptionKind, paging: Paging
) -> Page[Subscriber]:
    """List the trial's webhooks or its recipients, in the order of their ids."""
    after_id = paging.cursor or ""
    with context.read() as view:
        remaining = [
            subscription
            for subscription in subscriptions_of(view.connection, view.state.key)
            if subscription.kind == kind and subscription.id > after_id
        ]
        remaining.sort(key=lambda subscription: subscription.id)
        return paging.page(
            remaining,
            show=lambda subscription: describe_subscriber(view, settings, subscription),
            cursor=lambda subscription: subscription.id,
        )


def get(context: TrialContext, settings: Settings, subscriber_id: str) -> Subscriber:
    with context.read() as view:
        return describe_subscriber(view, settings, find_subscription(view, subscriber_id))


def remove(
    context: TrialContext, settings: Settings, kind: SubscriptionKind, subscriber_id: str
) -> Subscriber:
    """Remove a subscriber, cancel what waits for it, and give it as it was before."""
    with context.change() as ledger:
        subscription = find_subscription(ledger, subscriber_id, kind)
        subscriber = describe_subscriber(ledger, settings, subscription)
        # The row stays, for its deliveries, but without its secret or its URL's query.
        ledger.connection.execute(
            update(subscriptions)
            .where(is_subscription(subscription))
            .values(removed_at=ledger.now, secret=None, target=subscriber.target)
        )
        ledger.connection.execute(
            update(deliveries)
            .where(is_delivery_to(subscription), IS_WAITING)
            .values(due_at=None, error="Its receiver was removed.")
        )
        ledger.apply(ConnectionChanged(subscription.kind, "removed", trail_details(subscription)))
        return subscriber


def send_test(context: TrialContext, request: Receiver) -> Queued:
    """Queue a test event. A subscriber that is resting after a failure is tried at once."""
    with context.change() as ledger:
        subscription = find_subscription(ledger, request.to)
        schedule.end_rest(ledger.connection, subscription, ledger.now)
        ledger.outbox.add(subscription, _TEST_EVENT, {})
        return Queued(deliveries=1)


def send_again(context: TrialContext, request: Redelivery) -> Queued:
    """Make one delivery due now, or all that wait. A resting subscriber is tried at once."""
    with context.change() as ledger:
        subscription = find_subscription(ledger, request.to)
        schedule.end_rest(ledger.connection, subscription, ledger.now)
        is_wanted = IS_WAITING if request.number is None else deliveries.c.number == request.number
        queued = ledger.connection.execute(
            update(deliveries)
            .where(is_delivery_to(subscription), is_wanted)
            .values(due_at=ledger.now)
        ).rowcount
        if request.number and not queued:
            detail = f"No delivery {request.number} is to {request.to!r}. List them to see."
            raise DeliveryNotFound(detail, [Mistake(("number",), detail)])
        return Queued(deliveries=queued)


def list_deliveries(context: TrialContext, options: DeliveryOptions) -> Page[Delivery]:
    """List the trial's deliveries, newest first."""
    conditions = _delivery_filters(options)
    events_by_subscriber = _events_ever_asked_for(context)
    if options.to and fold(options.to) not in events_by_subscriber:
        raise subscriber_not_found(options.to)

    # The read is logged whether or not a recommendation is there, since monitors read the trail.
    may_hold_results = any(RECOMMENDATION in events for events in events_by_subscriber.values())
    shows = Visibility.RESULTS if may_hold_results else NOTHING
    with context.read("the deliveries of events", shows) as view:
        if Visibility.RESULTS not in view.visibility:
            conditions.append(deliveries.c.type != RECOMMENDATION)
        rows = view.connection.execute(
            select(deliveries)
            .where(deliveries.c.trial == view.state.key)
            .where(*conditions)
            .order_by(deliveries.c.number.desc())
            .limit(options.limit + 1)
        ).all()
        return options.page(rows, show=_describe_delivery, cursor=lambda row: row.number)


def _delivery_filters(options: DeliveryOptions) -> list[ColumnElement[bool]]:
    [before_number] = options.numbers(0)
    conditions = []
    if before_number:
        conditions.append(deliveries.c.number < before_number)
    if options.to:
        conditions.append(deliveries.c.subscription == fold(options.to))
    if options.status:
        conditions.append(_HAS_STATUS[options.status])
    return conditions


def _events_ever_asked_for(context: TrialContext) -> dict[str, list[str]]:
    """Give each subscriber's types of event, by its id. Those that were removed are included."""
    with context.read() as view:
        query = select(subscriptions.c.id, subscriptions.c.events).where(
            subscriptions.c.trial == view.state.key
        )
        return dict(view.connection.execute(query).all())


def _describe_delivery(row: Row[*tuple[Any, ...]]) -> Delivery:
    if row.due_at:
        status = "waiting"
    elif row.delivered_at:
        status = "delivered"
    else:
        status = "cancelled"
    event = json.loads(row.body)
    return Delivery.model_validate(
        row._asdict() | event | {"to": row.subscription, "status": status}
    )


def _add_subscriber(
    context: TrialContext,
    settings: Settings,
    request: SubscriptionRequest,
    *,
    kind: SubscriptionKind,
    target: str,
    secret: str | None,
) -> Subscriber:
    with context.change() as ledger:
        named_sites = request.sites or []
        subscription = Subscription(
            trial=ledger.state.key,
            id=fold(request.id or secrets.token_hex(6)),
            kind=kind,
            target=target,
            secret=secret,
            events=list(dict.fromkeys(request.events)),
            sites=_known_sites(ledger.state, named_sites) or None,
            created_by=ledger.caller.id,
            created_at=ledger.now,
            stock_warnings={},
            failures=0,
        )
        refuse_mistakes(_subscription_mistakes(ledger, settings, subscription, named_sites))
        _require_unused_id(ledger, subscription)
        # A second webhook to the same URL is allowed, since that is how a secret is changed.
        if kind == "email":
            _require_no_duplicate_mail(ledger, subscription)

        row = vars(subscription) | {"resting_until": ledger.now}
        ledger.connection.execute(insert(subscriptions), row)
        details = trail_details(subscription)
        ledger.apply(ConnectionChanged(kind, "added", details, reason=request.reason))
        return describe_subscriber(ledger, settings, subscription)


def _known_sites(state: TrialState, named_sites: list[str]) -> list[str]:
    """Give those of the named sites that the trial has, once each and in the trial's spelling."""
    sites = [state.sites[fold(site)] for site in named_sites if fold(site) in state.sites]
    return list(dict.fromkeys(sites))


def _subscription_mistakes(
    view: TrialView, settings: Settings, subscription: Subscription, named_sites: list[str]
) -> Iterator[Mistake]:
    target_field = "url" if subscription.kind == "webhook" else "address"
    if reason := why_unreachable(subscription, settings):
        yield Mistake((target_field,), reason)
    for position, site in enumerate(named_sites):
        for mistake in site_mistakes(view.state, site):
            yield Mistake(("sites", position), mistake.detail)
    for reason in barred_events(view.connection, subscription).values():
        yield Mistake(("events",), reason)
    if len(subscriptions_of(view.connection, subscription.trial)) >= MAX_SUBSCRIPTIONS:
        detail = f"A trial can have {MAX_SUBSCRIPTIONS} webhooks and recipients. Remove one first."
        yield Mistake((target_field,), detail)


def _require_unused_id(view: TrialView, subscription: Subscription) -> None:
    if view.connection.scalar(select(subscriptions.c.id).where(is_subscription(subscription))):
        detail = f"The id {subscription.id!r} is taken, even if it was removed. Choose another."
        raise SubscriptionExists(detail, [Mistake(("id",), detail)])


def _require_no_duplicate_mail(view: TrialView, new: Subscription) -> None:
    """Refuse a recipient who would get some event twice, which would read as two events."""
    for existing in subscriptions_of(view.connection, new.trial):
        same_address = fold(existing.target) == fold(new.target)
        shares_an_event = not set(existing.events).isdisjoint(new.events)
        if same_address and shares_an_event and _share_a_site(existing, new):
            detail = "This address gets some of these events already. Remove it, and add it again."
            raise SubscriptionExists(detail, [Mistake(("address",), detail)])


def _share_a_site(first: Subscription, second: Subscription) -> bool:
    if not first.sites or not second.sites:
        # One that names no sites covers them all.
        return True
    return not set(first.sites).isdisjoint(second.sites)
