"""What webhooks and e-mail have in common: the message to send, and the ways in which it fails."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple


class Message(NamedTuple):
    """An event on its way to one subscriber. Each field is a column of `deliveries`."""

    number: int
    message_id: str
    type: str
    body: str
    attempts: int
    delivered_at: datetime | None
    """This is set if the message got through before, and is being sent again."""


Send = Callable[[Message], None]


class MessageRefused(Exception):
    """The receiver answered, and refused this message. It may take others."""


class Unreachable(Exception):
    """No message can get through for now."""

    def __init__(self, reason: str, retry_after: timedelta = timedelta()) -> None:
        super().__init__(reason)
        self.retry_after = retry_after
        """How long the receiver asked Lagwise to wait."""


class ReceiverGone(Unreachable):
    """The receiver wants no more events."""


class SignInRefused(Unreachable):
    """The mail server refused the service's own password, so it will for every recipient."""
