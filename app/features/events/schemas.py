"""The requests and replies about a trial's subscribers and the deliveries of its events."""

from datetime import datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, Field

from app.common.limits import MAX_SITES
from app.common.paging import Paging
from app.common.requests.text import EmailAddress, Name, Prose, Slug
from app.common.requests.trial_changes import OptionalReason, TrialChangeRequest
from app.common.requests.values import WHOLE
from app.trial.events import EventType, SubscriptionKind

DeliveryStatus = Literal["waiting", "delivered", "cancelled"]


class SubscriptionRequest(OptionalReason):
    events: list[EventType] = Field(min_length=1, max_length=len(get_args(EventType)))
    sites: list[Name] | None = Field(
        None,
        min_length=1,
        max_length=MAX_SITES,
        description="Events about participants and stock come only for these. Leave out for all.",
    )
    id: Slug | None = Field(None, description="Made for you if left out.")


class WebhookRequest(SubscriptionRequest):
    url: Prose = Field(description="Its host must be in the operator's LAGWISE_OUTBOUND_HOSTS.")


class RecipientRequest(SubscriptionRequest):
    address: EmailAddress


class Subscriber(BaseModel):
    """A webhook, or a recipient of e-mail."""

    id: str
    kind: SubscriptionKind
    target: str = Field(description="The e-mail address, or the URL without its query.")
    events: list[EventType]
    sites: list[str] | None
    created_at: datetime
    waiting: int = Field(description="Deliveries that have not got through yet.")
    problems: list[str] = Field(description="What keeps events from it now.")


class NewWebhook(Subscriber):
    secret: str = Field(description="For checking the signatures. It is shown this once.")


# A request about one subscriber, such as to send it a test.
class Receiver(TrialChangeRequest):
    to: Slug = Field(description="The id of a webhook or recipient.")


class Redelivery(Receiver):
    number: Annotated[int, Field(strict=True, ge=1, lt=2**31), WHOLE] | None = Field(
        None, description="The delivery to send again. Leave out to try all that wait, at once."
    )


class Queued(BaseModel):
    deliveries: int = Field(description="They go out within seconds. List them to see how.")


class DeliveryOptions(Paging):
    to: Slug | None = Field(None, description="Only those to this webhook or recipient.")
    status: DeliveryStatus | None = None


class Delivery(BaseModel):
    number: int
    to: str
    message_id: str = Field(description="The `webhook-id`. It is the same on every attempt.")
    type: str
    timestamp: datetime
    data: dict[str, Any]
    status: DeliveryStatus
    attempts: int
    delivered_at: datetime | None
    error: str | None = Field(description="Why the last attempt failed, or why it was cancelled.")
