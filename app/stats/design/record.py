"""A participant as data that is sent in, for an analysis or a scenario."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import MAX_STAGE_NUMBER
from app.common.requests.model import Input, is_absent
from app.common.requests.text import Name
from app.common.requests.values import WHOLE
from app.stats.design.covariates import GivenCovariates, Profile, SiteNumbers
from app.stats.design.design import Design
from app.stats.design.timing import Days
from app.stats.design.values import OutcomeValue

ParticipantStatus = Literal[
    "active", "withdrawn", "lost_to_follow_up", "randomized_in_error", "duplicate", "died"
]


class Observation(Input):
    covariates: GivenCovariates = Field(default_factory=dict)
    arm: Name
    value: OutcomeValue | None = Field(None, description="Null if no outcome came.")
    days: Days | None = Field(
        None,
        exclude_if=is_absent,
        description="For a count or a time to an event: from randomization to the event, or else "
        "to the last contact.",
    )
    delay: Annotated[int, Field(strict=True, ge=0, le=MAX_STAGE_NUMBER), WHOLE] | None = Field(
        None, description="The design's stages from enrolment to the outcome. Null if none came."
    )

    def name_mistakes(self, design: Design) -> Iterator[Mistake]:
        """Check the covariates and the arm against the design."""
        yield from design.covariates.mistakes(self.covariates, need_site=True)
        for mistake in design.arm_mistakes(self.arm):
            yield mistake.under("arm")

    def profile(self, design: Design, sites: SiteNumbers) -> Profile:
        reader = design.covariates
        site_number = sites(reader.site_in(self.covariates))
        return reader.profile(self.covariates, site_number)

    def outcome_mistakes(self, design: Design) -> Iterator[Mistake]:
        if (self.value is None) != (self.delay is None):
            missing = "value" if self.value is None else "delay"
            yield Mistake((missing,), "Give both value and delay, or neither if no outcome came.")
        elif self.value is not None:
            yield from design.outcome.mistakes(self.value, self.days)
        elif self.days is not None:
            yield Mistake(("value",), "Give the value that these days are of, or remove them.")

    def stored_value(self, design: Design) -> float | None:
        """Give the value, in which no mistake was found, as it is analysed."""
        return None if self.value is None else design.outcome.kind.as_stored(self.value)
