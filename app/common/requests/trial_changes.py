"""The bodies of requests that change a trial."""

from pydantic import Field

from app.common.requests.model import Input
from app.common.requests.text import Prose

_REASON_MEANING = "Why. It goes on the trail, which monitors read, so name no arm and no result."
PRACTICE_MEANING = (
    "True for a practice trial and false for a real one. If it is given, a trial of the other "
    "kind refuses the request."
)


class TrialChangeRequest(Input):
    practice: bool | None = Field(None, strict=True, description=PRACTICE_MEANING)


class RequestWithReason(TrialChangeRequest):
    reason: Prose = Field(description=_REASON_MEANING)


# The released OpenAPI document has this name, and a client that is made from it has it too.
class Reasoned(RequestWithReason):
    pass


class OptionalReason(TrialChangeRequest):
    reason: Prose | None = Field(None, description=_REASON_MEANING)


class RemovalOptions(Input):
    """A DELETE has no body."""

    practice: bool | None = Field(None, description=PRACTICE_MEANING)
