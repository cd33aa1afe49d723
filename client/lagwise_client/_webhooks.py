"""Checks that a webhook's request came from Lagwise, as Standard Webhooks lays down."""

import hmac
import json
from base64 import b64decode, b64encode
from collections.abc import Mapping
from time import time

from lagwise_client._errors import InvalidWebhook
from lagwise_client._replies import Json

_SIGNED_HEADERS = ("webhook-id", "webhook-timestamp", "webhook-signature")


def verify_webhook(
    secret: str, body: bytes, headers: Mapping[str, str], *, max_age: float = 300
) -> Json:
    """Give the event in a request, or raise `InvalidWebhook`.

    `body` is the request's own bytes, before any parsing. A request whose time is over `max_age`
    seconds from this machine's clock is refused. An event can come twice, with the same header
    `webhook-id`.
    """
    signing_key = _signing_key(secret)
    if not isinstance(body, bytes | bytearray):
        raise TypeError("Give the request's body as bytes, exactly as it came.")
    by_name = {name.lower(): value for name, value in headers.items()}
    for name in _SIGNED_HEADERS:
        if not by_name.get(name) or not by_name[name].isascii():
            raise InvalidWebhook(f"The header {name} is missing, or is not ASCII.")
    message_id, timestamp, signatures = (by_name[name] for name in _SIGNED_HEADERS)

    digest = hmac.digest(signing_key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    expected = f"v1,{b64encode(digest).decode()}"
    if not any(hmac.compare_digest(expected, signature) for signature in signatures.split()):
        raise InvalidWebhook("The signature does not match the body and this secret.")
    if not timestamp.isdecimal() or abs(time() - float(timestamp)) > max_age:
        raise InvalidWebhook(
            f"The request's time is over {max_age:g} seconds from now. It may be a replay, or a "
            "clock may be wrong."
        )
    event: Json = json.loads(body)
    return event


def _signing_key(secret: str) -> bytes:
    try:
        signing_key = b64decode(secret.strip().removeprefix("whsec_"), validate=True)
    except ValueError:
        signing_key = b""
    # Anyone could sign with an empty key, so an unset secret must not pass.
    if not signing_key:
        raise ValueError("Give the webhook's secret, which starts with whsec_.")
    return signing_key
