"""A site's counts of people screened, as a request gives them and as a reply shows them."""

from typing import Annotated

from pydantic import Field

from app.common.limits import MAX_QUESTIONS, MAX_SCREENED
from app.common.requests.text import Name
from app.common.requests.trial_changes import OptionalReason
from app.common.requests.values import WHOLE
from app.trial.screening import ScreeningCounts

_Count = Annotated[int, Field(strict=True, ge=0, le=MAX_SCREENED), WHOLE]


class ScreeningRequest(OptionalReason):
    """A site's totals so far, of the people who were screened and not randomized."""

    site: Name | None = Field(None, description="Needed if you work for several sites.")
    not_eligible: _Count
    declined: _Count = Field(description="They were eligible, and did not consent.")
    other: _Count
    criteria: dict[Name, _Count] = Field(
        default_factory=dict,
        max_length=MAX_QUESTIONS,
        description="Of those not eligible, how many failed each of the trial's eligibility "
        "questions, by its name. One person can fail several.",
    )


class SiteScreening(ScreeningCounts):
    site: str | None
