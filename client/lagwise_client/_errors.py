"""What the client raises. None of these extends another, so catching one never hides the rest."""

from collections.abc import Sequence
from typing import Any


class LagwiseError(Exception):
    """The request was refused. Branch on `code`, and show `detail` to a person.

    Each of `errors` has the `field` that is wrong and its own `detail`. Quote `request_id` to
    whoever runs the service.
    """

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        errors: Sequence[dict[str, Any]] = (),
        request_id: str | None = None,
    ) -> None:
        # An exception is pickled by these arguments, as when it leaves a worker process.
        super().__init__(status, code, detail)
        self.status = status
        self.code = code
        self.detail = detail
        self.errors = list(errors)
        self.request_id = request_id

    def __str__(self) -> str:
        return f"{self.detail} ({self.status} {self.code})"


class ResultUnknown(Exception):
    """No sure answer came, so a change may or may not have been stored. This is not a refusal."""


class SimulationFailed(Exception):
    """The simulation failed or was cancelled, so it will never have results."""


class InvalidWebhook(Exception):
    """The request does not prove to be a recent one from Lagwise. Do not act on it."""
