import json
import secrets
from base64 import b64encode
from collections.abc import Iterator
from typing import Any

from sqlalchemy import ColumnElement, Row, func, insert, select, update

from app.common.addresses import host_of
from app.common.blinding import NOTHING, Visibility
from app.common.errors import (
    DeliveryNotFound,
    Mistake,
    SubscriptionExists,
    SubscriptionNotFound,
    refuse_mistakes,
)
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
from app.storage.db.tables import deliveries, subscriptions
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.subscriptions import is_delivery_to, is_subscription, subscriptions_of
from app.storage.ledger.view import TrialView
from app.trial.changes.connections import ConnectionChanged
from app.trial.enrolment_checks import site_mistakes
from app.trial.events import RECOMMENDATION, Subscription, SubscriptionKind
from app.trial.trail.chain import Fields

TEST_EVENT = "connection.tested"
_WAITING = deliveries.c.due_at.is_not(None)
_STATUSES: dict[DeliveryStatus, ColumnElement[bool]] = {
    "waiting": _WAITING,
    "delivered": ~_WAITING & deliveries.c.delivered_at.is_not(None),
    "cancelled": ~_WAITING & deliveries.c.delivered_at.is_(None),
}


def add_webhook(context: TrialContext, settings: Settings, request: WebhookRequest) -> NewWebhook:
    secret = f"whsec_{b64encode(secrets.token_bytes(32)).decode()}"
    added = _add(context, settings, request, "webhook", request.url, secret)
    return NewWebhook(**dict(added), secret=secret)


def add_recipient(
    context: TrialContext, settings: Settings, request: RecipientRequest
) -> Subscriber:
    return _add(context, settings, request, "email", request.address, None)


def list_subscribers(
    context: TrialContext, settings: Settings, kind: SubscriptionKind, paging: Paging
) -> Page[Subscriber]:
    with context.read() as view:
        own = (x for x in subscriptions_of(view.connection, view.state.key) if x.kind == kind)
        later = sorted((x for x in own if x.id > (paging.cursor or "")), key=lambda x: x.id)
        return paging.page(later, lambda x: _shown(view, settings, x), lambda x: x.id)


def get(context: TrialContext, settings: Settings, subscriber_id: str) -> Subscriber:
    with context.read() as view:
        return _shown(view, settings, _find(view, subscriber_id))


def remove(
    context: TrialContext, settings: Settings, kind: SubscriptionKind, subscriber_id: str
) -> Subscriber:
    with context.change() as ledger:
        found = _find(ledger, subscriber_id, kind)
        shown, connection = _shown(ledger, settings, found), ledger.connection
        ended = update(subscriptions).where(is_subscription(found))
        connection.execute(ended.values(removed_at=ledger.now, secret=None, target=shown.target))
        cancelled = update(deliveries).where(is_delivery_to(found), _WAITING)
        connection.execute(cancelled.values(due_at=None, error="Its receiver was removed."))
        ledger.apply(ConnectionChanged(found.kind, "removed", _for_the_trail(found)))
        return shown


def send_test(context: TrialContext, request: Receiver) -> Queued:
    with context.change() as ledger:
        ledger.outbox.add(_roused(ledger, request.to), TEST_EVENT, {})
        return Queued(deliveries=1)


def send_again(context: TrialContext, request: Redelivery) -> Queued:
    with context.change() as ledger:
        wanted = _WAITING if request.number is None else deliveries.c.number == request.number
        again = update(deliveries).where(is_delivery_to(_roused(ledger, request.to)), wanted)
        count = ledger.connection.execute(again.values(due_at=ledger.now)).rowcount
        if request.number and not count:
            detail = f"No delivery {request.number} is to {request.to!r}. List them to see."
            raise DeliveryNotFound(detail, [Mistake(("number",), detail)])
        return Queued(deliveries=count)


def list_deliveries(context: TrialContext, options: DeliveryOptions) -> Page[Delivery]:
    """The newest first."""
    [before] = options.numbers(0)
    wanted = [deliveries.c.number < before] if before else []
    wanted += [deliveries.c.subscription == fold(options.to)] if options.to else []
    wanted += [_STATUSES[options.status]] if options.status else []
    with context.read() as view:
        ever = select(*subscriptions.c["id", "events"]).where(
            subscriptions.c.trial == view.state.key
        )
        asked: dict[str, list[str]] = dict(view.connection.execute(ever).all())
    if options.to and fold(options.to) not in asked:
        raise _not_found(options.to, None)
    hints = any(RECOMMENDATION in events for events in asked.values())
    # It is logged whether or not a recommendation is there, since monitors read the trail.
    shows = Visibility.RESULTS if hints else NOTHING
    with context.read("the deliveries of events", shows) as view:
        if Visibility.RESULTS not in view.visibility:
            wanted.append(deliveries.c.type != RECOMMENDATION)
        query = select(deliveries).where(deliveries.c.trial == view.state.key, *wanted)
        query = query.order_by(deliveries.c.number.desc()).limit(options.limit + 1)
        return options.page(view.connection.execute(query).all(), _delivery, lambda x: x.number)


def _add(
    context: TrialContext,
    settings: Settings,
    request: SubscriptionRequest,
    kind: SubscriptionKind,
    target: str,
    secret: str | None,
) -> Subscriber:
    with context.change() as ledger:
        state, named = ledger.state, request.sites or []
        sites = [state.sites[fold(site)] for site in named if fold(site) in state.sites]
        new = Subscription(
            *(state.key, fold(request.id or secrets.token_hex(6)), kind, target, secret),
            events=[*dict.fromkeys(request.events)],
            sites=[*dict.fromkeys(sites)] or None,
            created_by=ledger.caller.id,
            created_at=ledger.now,
            stock_warnings={},
            failures=0,
        )
        refuse_mistakes(_mistakes(ledger, settings, new, named))
        if ledger.connection.scalar(select(subscriptions.c.id).where(is_subscription(new))):
            detail = f"The id {new.id!r} is taken, even if it was removed. Choose another."
            raise SubscriptionExists(detail, [Mistake(("id",), detail)])
        _require_no_twin(ledger, new)
        ledger.connection.execute(insert(subscriptions), vars(new) | {"resting_until": ledger.now})
        ledger.apply(ConnectionChanged(kind, "added", _for_the_trail(new), reason=request.reason))
        return _shown(ledger, settings, new)


def _mistakes(
    view: TrialView, settings: Settings, new: Subscription, sites: list[str]
) -> Iterator[Mistake]:
    place = ("url" if new.kind == "webhook" else "address",)
    if why := why_unreachable(new, settings):
        yield Mistake(place, why)
    for at, site in enumerate(sites):
        yield from (Mistake(("sites", at), x.detail) for x in site_mistakes(view.state, site))
    yield from (Mistake(("events",), x) for x in barred_events(view.connection, new).values())
    if len(subscriptions_of(view.connection, new.trial)) >= MAX_SUBSCRIPTIONS:
        detail = f"A trial can have {MAX_SUBSCRIPTIONS} webhooks and recipients. Remove one first."
        yield Mistake(place, detail)


def _require_no_twin(view: TrialView, new: Subscription) -> None:
    """Two messages would read as two events. A second webhook is how a secret is changed."""
    for old in subscriptions_of(view.connection, new.trial) if new.kind == "email" else ():
        same_sites = not (old.sites and new.sites) or {*old.sites} & {*new.sites}
        if fold(old.target) == fold(new.target) and same_sites and {*old.events} & {*new.events}:
            detail = "This address gets some of these events already. Remove it, and add it again."
            raise SubscriptionExists(detail, [Mistake(("address",), detail)])


def _find(view: TrialView, sought: str, kind: SubscriptionKind | None = None) -> Subscription:
    for each in subscriptions_of(view.connection, view.state.key):
        if each.id == fold(sought) and kind in (None, each.kind):
            return each
    raise _not_found(sought, kind)


def _not_found(sought: str, kind: SubscriptionKind | None) -> SubscriptionNotFound:
    what = {"webhook": "webhook", "email": "recipient", None: "webhook or recipient"}[kind]
    return SubscriptionNotFound(f"The trial has no {what} {sought!r}. List them to see their ids.")


def _roused(ledger: Ledger, subscriber_id: str) -> Subscription:
    """One that is resting after a failure is tried at once. A round under way is left alone."""
    found = _find(ledger, subscriber_id)
    schedule.rouse(ledger.connection, found, ledger.now)
    return found


def _for_the_trail(subscription: Subscription) -> Fields:
    target, is_email = subscription.target, subscription.kind == "email"
    host = target.partition("@")[2] if is_email else host_of(target)
    return {"id": subscription.id, "host": host, "events": subscription.events}


def _shown(view: TrialView, settings: Settings, each: Subscription) -> Subscriber:
    # That something waits for a receiver of these would tell what the stopping rule says.
    waiting = is_delivery_to(each), _WAITING, deliveries.c.type != RECOMMENDATION
    count, error = view.connection.execute(
        select(func.count(), func.max(deliveries.c.error)).where(*waiting)
    ).one()
    problems = [why_unreachable(each, settings), *barred_events(view.connection, each).values()]
    halt = schedule.why_halted(view.connection, each) if count else None
    if halt and halt not in (error or ""):
        problems.append(halt)
    return Subscriber(
        **vars(each) | {"target": each.target.partition("?")[0]},
        waiting=count,
        problems=[*dict.fromkeys(filter(None, (*problems, error)))],
    )


def _delivery(row: Row[*tuple[Any, ...]]) -> Delivery:
    status = "waiting" if row.due_at else "delivered" if row.delivered_at else "cancelled"
    known = {"to": row.subscription, "status": status}
    return Delivery.model_validate(row._asdict() | json.loads(row.body) | known)
