"""The ways in which a request or a command is refused."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import ClassVar

from app.common.limits import MAX_LISTED_ERRORS

Place = tuple[str | int, ...]


@dataclass(frozen=True)
class Mistake:
    """One thing wrong with the input: where it is, and what is allowed there."""

    place: Place
    detail: str
    row: int | None = None
    column: str | None = None
    value: str | None = None
    """The last three say where in an uploaded file, as its user sees it."""

    @property
    def field(self) -> str:
        """The place as a reader would write it: `records[3].covariates.sex`."""
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.place)
        return "".join(steps).removeprefix(".") or "body"

    def under(self, *parents: str | int) -> "Mistake":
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

    status, code = 422, "invalid-input"

    def __init__(self, mistakes: Iterable[Mistake]) -> None:
        listed = list(islice(mistakes, MAX_LISTED_ERRORS))
        detail = f"{listed[0].field}: {listed[0].detail}"
        if len(listed) == MAX_LISTED_ERRORS:
            detail += f" The first {len(listed)} mistakes are listed under `errors`."
        elif len(listed) > 1:
            detail += f" All {len(listed)} mistakes are listed under `errors`."
        super().__init__(f"{detail} Nothing was stored.", listed)


def refuse_mistakes(mistakes: Iterable[Mistake]) -> None:
    if found := list(islice(mistakes, MAX_LISTED_ERRORS)):
        raise InvalidInput(found)


class Unauthorized(Refusal):
    """The key is missing or not known."""

    status, code = 401, "unauthorized"


class TooManyBadKeys(Refusal):
    """This address has sent many unknown keys. A good key still works."""

    status, code = 429, "too-many-bad-keys"


class Forbidden(Refusal):
    """The key's roles, trials or sites do not allow this."""

    status, code = 403, "forbidden"


class BodyTooLarge(Refusal):
    """The request is larger than the service accepts."""

    status, code = 413, "body-too-large"


class DatabaseUnavailable(Refusal):
    """The database did not answer. Send the same request again."""

    status, code = 503, "database-unavailable"


class ProviderUnavailable(Refusal):
    """The institution's sign-in service did not answer as it should."""

    status, code = 502, "provider-unavailable"


class TrialNotFound(Refusal):
    """No trial has this id."""

    status, code = 404, "trial-not-found"


class ParticipantNotFound(Refusal):
    """Nobody with this id is enrolled in the trial."""

    status, code = 404, "participant-not-found"


class InterimNotFound(Refusal):
    """This stage has not closed."""

    status, code = 404, "interim-not-found"


class KeyNotFound(Refusal):
    """No key has this id."""

    status, code = 404, "key-not-found"


class SimulationNotFound(Refusal):
    """No simulation has this id."""

    status, code = 404, "simulation-not-found"


class SubscriptionNotFound(Refusal):
    """The trial has no webhook or recipient with this id."""

    status, code = 404, "subscription-not-found"


class DeliveryNotFound(Refusal):
    """This webhook or recipient has no delivery with this number."""

    status, code = 404, "delivery-not-found"


class SubscriptionExists(Refusal):
    """A webhook or recipient of this trial already has this id."""

    status, code = 409, "subscription-exists"


class RedcapNotLinked(Refusal):
    """The trial is not linked to a REDCap project."""

    status, code = 404, "redcap-not-linked"


class FindingNotFound(Refusal):
    """This finding was dealt with, or its values have changed since."""

    status, code = 404, "finding-not-found"


class RedcapBusy(Refusal):
    """The project is being read at this moment."""

    status, code = 409, "redcap-busy"


class RedcapUnavailable(Refusal):
    """REDCap could not be read. `detail` says why."""

    status, code = 502, "redcap-unavailable"


class RedcapBanned(RedcapUnavailable):
    """REDCap has banned the service's address. Nothing is sent until someone says it is lifted."""

    code = "redcap-banned"


class KeyExists(Refusal):
    """A key already has this id."""

    status, code = 409, "key-exists"


class SimulationExists(Refusal):
    """A different simulation already has this id."""

    status, code = 409, "simulation-exists"


class SimulationNotDone(Refusal):
    """The simulation has no results yet."""

    status, code = 409, "simulation-not-done"


class QueueFull(Refusal):
    """Too many simulations are waiting."""

    status, code = 429, "queue-full"


class TrialExists(Refusal):
    """A different trial already has this id."""

    status, code = 409, "trial-exists"


class AmendmentExists(Refusal):
    """A different amendment to this trial already has this id."""

    status, code = 409, "amendment-exists"


class KitExists(Refusal):
    """A kit with this code was loaded before, with other details."""

    status, code = 409, "kit-exists"


class NoKit(Refusal):
    """The site lacks a kit that could be needed. Nobody was randomized, and no kit was given."""

    status, code = 409, "no-kit"


class KitsNotUsed(Refusal):
    """This trial was created without kits."""

    status, code = 409, "kits-not-used"


class ParticipantExists(Refusal):
    """This id is already enrolled, with other details."""

    status, code = 409, "participant-exists"


class OutcomeExists(Refusal):
    """This participant already has a different outcome."""

    status, code = 409, "outcome-exists"


class DuplicateId(Refusal):
    """This id is marked as a duplicate. The person's outcome belongs under their first id."""

    status, code = 409, "duplicate-id"


class NoOutcome(Refusal):
    """This participant has no outcome to correct."""

    status, code = 409, "no-outcome"


class PracticeMismatch(Refusal):
    """A practice request was sent to a real trial, or a real one to a practice trial."""

    status, code = 409, "practice-mismatch"


class NotRestored(Refusal):
    """Lost assignments are taken in only between a restore and the next resume."""

    status, code = 409, "not-restored"


class TrialFull(Refusal):
    """Enrolment has ended."""

    status, code = 409, "trial-full"


class TrialPaused(Refusal):
    """Enrolment is paused."""

    status, code = 409, "trial-paused"


class TrialComplete(Refusal):
    """The trial is complete and locked."""

    status, code = 409, "trial-complete"


class TrialNotComplete(Refusal):
    """There is no report until the trial is complete."""

    status, code = 409, "trial-not-complete"


class TooLargeToReplay(Refusal):
    """The trial is too large for a re-randomization test."""

    status, code = 409, "too-large-to-replay"


class WrongStage(Refusal):
    """Only the open stage can be closed."""

    status, code = 409, "wrong-stage"


class UnknownMethod(Refusal):
    """The trial runs on a version of the method that this release does not have."""

    status, code = 409, "unknown-method-version"


class CannotStart(Exception):
    """The service cannot run as it is set up; the message says what to change."""


class DatabaseRejected(Refusal):
    """The database rejected the request, and would again. Tell whoever runs the service."""

    status, code = 500, "database-rejected"


class RequestTimeout(Refusal):
    """The request's body stopped arriving, or came too slowly. Send it again."""

    status, code = 408, "request-timeout"
