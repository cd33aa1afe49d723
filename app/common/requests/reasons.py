"""Bodies that say why something is done."""

from pydantic import Field

from app.common.requests.model import Input
from app.common.requests.text import Prose

_WHY = "Why. It goes on the trail, which monitors read, so name no arm and no result."


class Reasoned(Input):
    reason: Prose = Field(description=_WHY)


class OptionalReason(Input):
    reason: Prose | None = Field(None, description=_WHY)
