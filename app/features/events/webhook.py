"""Posting events to webhooks, signed as Standard Webhooks lays down."""

import hmac
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, timedelta
from email.utils import parsedate_to_datetime
from http import HTTPStatus

import httpx

from app.common import clock
from app.common.outbound import failure_words, outbound_client
from app.features.events.schedule import LONGEST_REST, WHY_GONE
from app.features.events.sending import Message, MessageRefused, ReceiverGone, Send, Unreachable
from app.trial.events import Subscription

_SECONDS_TO_ANSWER = 15
_MAX_REPLY_BYTES = 2**16
_OVERLOADED_STATUSES = (
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)


@contextmanager
def webhook_sender(subscription: Subscription) -> Iterator[Send]:
    """Give a function that posts a message to this webhook. All its calls share one client."""
    signing_key = b64decode(str(subscription.secret).removeprefix("whsec_"))
    try:
        url = httpx.URL(subscription.target)
    except httpx.InvalidURL as error:
        raise Unreachable("Its URL is not valid.") from error

    with outbound_client(seconds=_SECONDS_TO_ANSWER, most_bytes=_MAX_REPLY_BYTES) as client:

        def send(message: Message) -> None:
            headers = _signed_headers(message, signing_key)
            try:
                # Only the status counts, so a body that is too long or too slow is no failure.
                with client.stream("POST", url, content=message.body, headers=headers) as reply:
                    _require_success(reply)
            except httpx.HTTPError as error:
                raise Unreachable(failure_words(error)) from error

        yield send


def _signed_headers(message: Message, signing_key: bytes) -> dict[str, str]:
    timestamp = str(int(clock.now().timestamp()))
    signed_content = f"{message.message_id}.{timestamp}.{message.body}"
    signature = hmac.digest(signing_key, signed_content.encode(), "sha256")
    return {
        "content-type": "application/json",
        "webhook-id": message.message_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{b64encode(signature).decode()}",
    }


def _require_success(reply: httpx.Response) -> None:
    if reply.is_success:
        return
    if reply.status_code == HTTPStatus.GONE:
        raise ReceiverGone(WHY_GONE)
    answered = f"It answered {reply.status_code}"
    if wait := parse_retry_after(reply.headers.get("retry-after", "")):
        raise Unreachable(f"{answered}, and asked Lagwise to wait.", retry_after=wait)
    if reply.status_code in _OVERLOADED_STATUSES:
        raise Unreachable(f"{answered}.")
    if reply.is_redirect:
        raise MessageRefused(f"{answered}, a redirect, which is never followed.")
    raise MessageRefused(f"{answered}.")


def parse_retry_after(retry_after: str) -> timedelta:
    """Read Retry-After, which is seconds or a date. Anything else asks for no wait."""
    seconds = 0.0
    if retry_after.isascii() and retry_after.isdigit():
        seconds = float(retry_after)
    else:
        with suppress(ValueError, OverflowError):
            until = parsedate_to_datetime(retry_after)
            if until.tzinfo is None:
                until = until.replace(tzinfo=UTC)
            seconds = (until - clock.now()).total_seconds()
    return timedelta(seconds=min(max(seconds, 0), LONGEST_REST.total_seconds()))
