from base64 import b64encode
from datetime import timedelta
from types import SimpleNamespace

import pytest

from app.common import clock
from app.features.events.webhook import _signed_headers
from lagwise_client import InvalidWebhook, verify_webhook

SIGNING_KEY = b"thirty-two bytes to sign events."
SECRET = f"whsec_{b64encode(SIGNING_KEY).decode()}"
BODY = '{"type": "participant.enrolled", "data": {"participant": "Zoë"}}'.encode()


def signed():
    """Give the headers that the service itself would send."""
    return _signed_headers(SimpleNamespace(message_id="msg_1", body=BODY.decode()), SIGNING_KEY)


def test_an_event_is_taken_whatever_the_headers_case_and_among_other_signatures():
    headers = {name.title(): value for name, value in signed().items()}
    headers["Webhook-Signature"] = f"v1,b3RoZXI= {headers['Webhook-Signature']}"
    assert verify_webhook(SECRET, BODY, headers)["data"] == {"participant": "Zoë"}


@pytest.mark.parametrize("name", ["webhook-id", "webhook-timestamp", "webhook-signature"])
@pytest.mark.parametrize("value", ["", "1", "é", "v1,"])
def test_a_changed_header_is_refused(name, value):
    with pytest.raises(InvalidWebhook):
        verify_webhook(SECRET, BODY, signed() | {name: value})


def test_another_body_or_secret_is_refused():
    with pytest.raises(InvalidWebhook, match="signature"):
        verify_webhook(SECRET, BODY + b" ", signed())
    with pytest.raises(InvalidWebhook, match="signature"):
        verify_webhook("whsec_b3RoZXI=", BODY, signed())
    for secret in ("", "whsec_", "not a secret"):
        with pytest.raises(ValueError, match="whsec_"):
            verify_webhook(secret, BODY, signed())


@pytest.mark.parametrize("minutes", [-10, 10])
def test_an_old_or_a_future_request_is_refused(monkeypatch, minutes):
    then = clock.now() + timedelta(minutes=minutes)
    monkeypatch.setattr(clock, "now", lambda: then)
    with pytest.raises(InvalidWebhook, match="300 seconds"):
        verify_webhook(SECRET, BODY, signed())
    assert verify_webhook(SECRET, BODY, signed(), max_age=900)["type"] == "participant.enrolled"
