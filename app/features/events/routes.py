"""The routes for a trial's webhooks, its recipients of e-mail, and the deliveries to them."""

from typing import Annotated

from fastapi import Query

from app.common import errors
from app.common.paging import Page
from app.common.permissions import Permission
from app.common.requests.text import Name
from app.common.requests.trial_changes import RemovalOptions
from app.features.events import service
from app.features.events.schemas import (
    Delivery,
    DeliveryOptions,
    NewWebhook,
    Queued,
    Receiver,
    RecipientRequest,
    Redelivery,
    Subscriber,
    WebhookRequest,
)
from app.web.parameters import AppSettings, OnTrial, Paged, prefilled_path
from app.web.routing import Routes

notifying = Routes(
    "Send events",
    "Webhooks and e-mail. These examples work only once the operator has allowed the host, or "
    "named a mail server.",
)

_EXAMPLE_WEBHOOK = "tms"
_EXAMPLE_RECIPIENT = "safety-officer"


@notifying(
    "POST /v1/trials/{trial}/webhooks",
    "Add a webhook",
    Permission.CONNECT,
    errors.SubscriptionExists,
    status_code=201,
    example={
        "id": _EXAMPLE_WEBHOOK,
        "url": "https://tms.example/lagwise",
        "events": ["participant.enrolled"],
    },
)
def add_webhook(context: OnTrial, settings: AppSettings, request: WebhookRequest) -> NewWebhook:
    """Copy `secret` from the answer: the receiver checks each signature with it.

    Ask for `stopping.recommended` only if nobody but statisticians can read the receiver.
    """
    return service.add_webhook(context, settings, request)


@notifying("GET /v1/trials/{trial}/webhooks", "List the webhooks", Permission.CONNECT)
def list_webhooks(context: OnTrial, settings: AppSettings, paging: Paged) -> Page[Subscriber]:
    """With what waits for each. No secret is shown."""
    return service.list_subscribers(context, settings, "webhook", paging)


@notifying(
    "POST /v1/trials/{trial}/recipients",
    "Send events to someone by e-mail",
    Permission.CONNECT,
    errors.SubscriptionExists,
    status_code=201,
    example={
        "id": _EXAMPLE_RECIPIENT,
        "address": "safety@unit.example",
        "events": ["participant.unblinded"],
    },
)
def add_recipient(context: OnTrial, settings: AppSettings, request: RecipientRequest) -> Subscriber:
    """`stopping.recommended` goes only to the `email` of a statistician's key, and `stock.low`
    to that of a pharmacist's or a statistician's."""
    return service.add_recipient(context, settings, request)


@notifying("GET /v1/trials/{trial}/recipients", "List who gets e-mail", Permission.CONNECT)
def list_recipients(context: OnTrial, settings: AppSettings, paging: Paged) -> Page[Subscriber]:
    """With what waits for each."""
    return service.list_subscribers(context, settings, "email", paging)


@notifying(
    "POST /v1/trials/{trial}/deliveries/tests",
    "Send a test",
    Permission.CONNECT,
    errors.SubscriptionNotFound,
    status_code=202,
    example={"to": _EXAMPLE_WEBHOOK},
)
def send_test_event(context: OnTrial, request: Receiver) -> Queued:
    """The event is `connection.tested`."""
    return service.send_test(context, request)


@notifying(
    "GET /v1/trials/{trial}/deliveries",
    "List the deliveries",
    Permission.CONNECT,
    errors.SubscriptionNotFound,
)
def list_deliveries(
    context: OnTrial, options: Annotated[DeliveryOptions, Query()]
) -> Page[Delivery]:
    """The newest first. If anyone has asked for `stopping.recommended`, this reads results."""
    return service.list_deliveries(context, options)


@notifying(
    "POST /v1/trials/{trial}/deliveries/resends",
    "Send deliveries again",
    Permission.CONNECT,
    errors.SubscriptionNotFound,
    errors.DeliveryNotFound,
    status_code=202,
    example={"to": _EXAMPLE_WEBHOOK},
)
def resend_deliveries(context: OnTrial, request: Redelivery) -> Queued:
    """One by its `number`, even if it got through; or all that wait, without their backoff."""
    return service.send_again(context, request)


@notifying(
    "DELETE /v1/trials/{trial}/webhooks/{id}",
    "Remove a webhook",
    Permission.CONNECT,
    errors.SubscriptionNotFound,
)
def remove_webhook(
    context: OnTrial,
    settings: AppSettings,
    id: Annotated[Name, prefilled_path("The webhook's id.", _EXAMPLE_WEBHOOK)],
    options: Annotated[RemovalOptions, Query()],
) -> Subscriber:
    """What still waits for it is cancelled."""
    return service.remove(context, settings, "webhook", id)


@notifying(
    "DELETE /v1/trials/{trial}/recipients/{id}",
    "Stop someone's e-mail",
    Permission.CONNECT,
    errors.SubscriptionNotFound,
)
def remove_recipient(
    context: OnTrial,
    settings: AppSettings,
    id: Annotated[Name, prefilled_path("The recipient's id.", _EXAMPLE_RECIPIENT)],
    options: Annotated[RemovalOptions, Query()],
) -> Subscriber:
    """What still waits for them is cancelled."""
    return service.remove(context, settings, "email", id)
