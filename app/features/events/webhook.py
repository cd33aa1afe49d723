"""Posting events, signed as Standard Webhooks lays down."""

import hmac
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import httpx

from app.common import clock
from app.common.outbound import failure_words, limited_body, outbound_client
from app.features.events.sending import Message, NotTaken, Send, Unreachable
from app.storage.ledger.subscriptions import Subscription

_SECONDS_TO_ANSWER, _BYTES_READ = 15, 2**16


@contextmanager
def webhook_sender(subscription: Subscription) -> Iterator[Send]:
    key = b64decode(str(subscription.secret).removeprefix("whsec_"))

    try:
        url = httpx.URL(subscription.target)
    except httpx.InvalidURL as error:
        raise Unreachable("Its URL is not valid.") from error

    def send(message: Message) -> None:
        now = str(int(clock.now().timestamp()))
        signature = hmac.digest(
            key, f"{message.message_id}.{now}.{message.body}".encode(), "sha256"
        )
        headers = {
            "content-type": "application/json",
            "webhook-id": message.message_id,
            "webhook-timestamp": now,
            "webhook-signature": f"v1,{b64encode(signature).decode()}",
        }
        try:
            # Only the status counts. The body is read so that the connection can be kept.
            with (
                client.stream("POST", url, content=message.body, headers=headers) as reply,
                suppress(httpx.HTTPError),
            ):
                limited_body(reply, _BYTES_READ, _SECONDS_TO_ANSWER)
        except httpx.HTTPError as error:
            raise Unreachable(failure_words(error)) from error
        if not reply.is_success:
            why = ", a redirect, which is never followed" * reply.is_redirect
            failure = Unreachable if reply.status_code in (429, 502, 503, 504) else NotTaken
            raise failure(f"It answered {reply.status_code}{why}.")

    with outbound_client(subscription.target, _SECONDS_TO_ANSWER) as client:
        yield send
