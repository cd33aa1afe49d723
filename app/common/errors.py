"""The ways in which a request or a command is refused.

The docstring of each kind of refusal is public: the OpenAPI document quotes it beside the code.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import ClassVar

from app.common.limits import MAX_LISTED_ERRORS

Place = tuple[str | int, ...]
"""The path to a value in a request, as field names and positions in lists."""


@dataclass(frozen=True)
class Mistake:
    """One thing wrong with the input: where it is, and what is allowed there."""

    place: Place
    detail: str
    # For an uploaded file, these three give the cell as its user sees it.
    row: int | None = None
    column: str | None = None
    value: str | None = None

    @property
    def field(self) -> str:
        """Give the place as a reader would write it: `records[3].covariates.sex`."""
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.place)
        return "".join(steps).removeprefix(".") or "body"

    def under(self, *parents: str | int) -> "Mistake":
        """Give the same mistake, placed within these enclosing fields."""
        return replace(self, place=(*parents, *self.place))


class Refusal(Exception):
    """A request that is not carried out. `code` is public and never changes."""

    status: ClassVar[int]
    code: ClassVar[str]

    def __init__(self, detail: str, mistakes: Iterable[Mistake] = ()) -> None:
        super().__init__(detail)
        self.detail = detail
        self.mistakes = list(mistakes)


class InvalidInput(Refusal):
    """Something in the request is not allowed; `errors` names each place."""

    status = 422
    code = "invalid-input"

    def __init__(self, mistakes: Iterable[Mistake]) -> None:
        listed = list(islice(mistakes, MAX_LISTED_ERRORS))
        detail = f"{listed[0].field}: {listed[0].detail}"
        if len(listed) == MAX_LISTED_ERRORS:
            detail += f" The first {len(listed)} mistakes are listed under `errors`."
        elif len(listed) > 1:
            detail += f" All {len(listed)} mistakes are listed under `errors`."
        super().__init__(f"{detail} Nothing was stored.", listed)


def refuse_mistakes(mistakes: Iterable[Mistake]) -> None:
    """Raise `InvalidInput` if there are any mistakes. No more are read than can be listed."""
    listed = list(islice(mistakes, MAX_LISTED_ERRORS))
    if listed:
        raise InvalidInput(listed)


class Unauthorized(Refusal):
    """The key is missing or not known."""

    status = 401
    code = "unauthorized"


class TooManyBadKeys(Refusal):
    """This address has sent many unknown keys. A good key still works."""

    status = 429
    code = "too-many-bad-keys"


class Forbidden(Refusal):
    """The key's roles, trials or sites do not allow this."""

    status = 403
    code = "forbidden"


class BodyTooLarge(Refusal):
    """The request is larger than the service accepts."""

    status = 413
    code = "body-too-large"


class DatabaseUnavailable(Refusal):
    """The database did not answer. Send the same request again."""

    status = 503
    code = "database-unavailable"


class ProviderUnavailable(Refusal):
    """The institution's sign-in service did not answer as it should."""

    status = 502
    code = "provider-unavailable"


class TrialNotFound(Refusal):
    """No trial has this id."""

    status = 404
    code = "trial-not-found"


class ParticipantNotFound(Refusal):
    """Nobody with this id is enrolled in the trial."""

    status = 404
    code = "participant-not-found"


class InterimNotFound(Refusal):
    """This stage has not closed."""

    status = 404
    code = "interim-not-found"


class DeviationNotFound(Refusal):
    """The participant has no deviation with this id."""

    status = 404
    code = "deviation-not-found"


class KeyNotFound(Refusal):
    """No key has this id."""

    status = 404
    code = "key-not-found"


class SimulationNotFound(Refusal):
    """No simulation has this id."""

    status = 404
    code = "simulation-not-found"


class SubscriptionNotFound(Refusal):
    """The trial has no webhook or recipient with this id."""

    status = 404
    code = "subscription-not-found"


class DeliveryNotFound(Refusal):
    """This webhook or recipient has no delivery with this number."""

    status = 404
    code = "delivery-not-found"


class SubscriptionExists(Refusal):
    """A webhook or recipient of this trial already has this id."""

    status = 409
    code = "subscription-exists"


class RedcapNotLinked(Refusal):
    """The trial is not linked to a REDCap project."""

    status = 404
    code = "redcap-not-linked"


class FindingNotFound(Refusal):
    """This finding was dealt with, or its values have changed since."""

    status = 404
    code = "finding-not-found"


class RedcapBusy(Refusal):
    """The project is being read at this moment."""

    status = 409
    code = "redcap-busy"


class RedcapUnavailable(Refusal):
    """REDCap could not be read. `detail` says why."""

    status = 502
    code = "redcap-unavailable"


class RedcapBanned(RedcapUnavailable):
    """REDCap has banned the service's address. Nothing is sent until someone says it is lifted."""

    code = "redcap-banned"


class KeyExists(Refusal):
    """A key already has this id."""

    status = 409
    code = "key-exists"


class SimulationExists(Refusal):
    """A different simulation already has this id."""

    status = 409
    code = "simulation-exists"


class SimulationNotDone(Refusal):
    """The simulation has no results yet."""

    status = 409
    code = "simulation-not-done"


class QueueFull(Refusal):
    """Too many simulations are waiting."""

    status = 429
    code = "queue-full"


class TrialExists(Refusal):
    """A different trial already has this id."""

    status = 409
    code = "trial-exists"


class AmendmentExists(Refusal):
    """A different amendment to this trial already has this id."""

    status = 409
    code = "amendment-exists"


class DeviationExists(Refusal):
    """A different deviation in this trial already has this id."""

    status = 409
    code = "deviation-exists"


class KitExists(Refusal):
    """A kit with this code was loaded before, with other details."""

    status = 409
    code = "kit-exists"


class NoKit(Refusal):
    """The site lacks a kit that could be needed. Nobody was randomized, and no kit was given."""

    status = 409
    code = "no-kit"


class KitsNotUsed(Refusal):
    """This trial was created without kits."""

    status = 409
    code = "kits-not-used"


class ParticipantExists(Refusal):
    """This id is already enrolled, with other details."""

    status = 409
    code = "participant-exists"


class OutcomeExists(Refusal):
    """This participant already has a different outcome."""

    status = 409
    code = "outcome-exists"


class DuplicateId(Refusal):
    """This id is marked as a duplicate. The person's outcome belongs under their first id."""

    status = 409
    code = "duplicate-id"


class NoOutcome(Refusal):
    """This participant has no outcome to correct."""

    status = 409
    code = "no-outcome"


class PracticeMismatch(Refusal):
    """A practice request was sent to a real trial, or a real one to a practice trial."""

    status = 409
    code = "practice-mismatch"


class NotRestored(Refusal):
    """Lost assignments are taken in only between a restore and the next resume."""

    status = 409
    code = "not-restored"


class TrialFull(Refusal):
    """Enrolment has ended."""

    status = 409
    code = "trial-full"


class TrialPaused(Refusal):
    """Enrolment is paused."""

    status = 409
    code = "trial-paused"


class SitePaused(Refusal):
    """Enrolment is paused at this site."""

    status = 409
    code = "site-paused"


class TrialComplete(Refusal):
    """The trial is complete and locked."""

    status = 409
    code = "trial-complete"


class TrialNotComplete(Refusal):
    """There is no report until the trial is complete."""

    status = 409
    code = "trial-not-complete"


class TooLargeToReplay(Refusal):
    """The trial is too large for a re-randomization test."""

    status = 409
    code = "too-large-to-replay"


class NoSizeToReview(Refusal):
    """The trial only randomizes, so it has no outcome to size it by."""

    status = 409
    code = "no-size-to-review"


class TooFewOutcomes(Refusal):
    """Too few outcomes have come for a review of the size."""

    status = 409
    code = "too-few-outcomes"


class WrongStage(Refusal):
    """Only the open stage can be closed."""

    status = 409
    code = "wrong-stage"


class UnknownMethod(Refusal):
    """The trial runs on a version of the method that this release does not have."""

    status = 409
    code = "unknown-method-version"


class DatabaseRejected(Refusal):
    """The database rejected the request, and would again. Tell whoever runs the service."""

    status = 500
    code = "database-rejected"


class RequestTimeout(Refusal):
    """The request's body stopped arriving, or came too slowly. Send it again."""

    status = 408
    code = "request-timeout"


class CannotStart(Exception):
    """The service cannot run as it is set up; the message says what to change."""
