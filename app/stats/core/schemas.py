"""The parts that several documents share."""

from typing import Annotated

from pydantic import BaseModel, Field

_TRACE_OF_ROUNDING = 1e-9

IS_SENTENCE = object()
Sentence = Annotated[str, IS_SENTENCE]
"""Words for people. Verification does not compare them, so they are free to improve."""


class Note(BaseModel):
    """Something that a reader of these numbers needs to know."""

    code: str = Field(description="Stable, for programs.")
    detail: Sentence = Field(description="In plain words, for people.")


class EffectEstimate(BaseModel):
    """An arm's mean less the control's. A number that the data cannot give is null."""

    arm: str
    versus: str
    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    p_value: float | None = Field(description="Two-sided.")

    @property
    def shown_estimate(self) -> float | None:
        """Arms that tie can leave a trace of rounding, which would read as a tiny effect."""
        if self.estimate is not None and abs(self.estimate) < _TRACE_OF_ROUNDING * (self.se or 0):
            return 0
        return self.estimate

    @property
    def limits(self) -> tuple[float, float] | None:
        """The interval, where the data can support a test."""
        if self.lower is None or self.upper is None or self.p_value is None:
            return None
        return self.lower, self.upper
