"""The parts that interims, reports and other replies share: notes, and estimates of effects."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.common.requests.model import is_absent

_TRACE_OF_ROUNDING = 1e-9

IS_SENTENCE = object()
Sentence = Annotated[str, IS_SENTENCE]
"""Words for people. Verification does not compare them, so they are free to improve."""


class Note(BaseModel):
    """Something that a reader of these numbers needs to know."""

    code: str = Field(description="Stable, for programs.")
    detail: Sentence = Field(description="In plain words, for people.")


class Simultaneous(BaseModel):
    """These allow for the number of arms: all the arms' intervals hold at once."""

    lower: float | None
    upper: float | None
    p_value: float | None = Field(description="Two-sided.")


class NonInferiority(BaseModel):
    """By the effect's interval; with several arms, by the simultaneous one."""

    margin: float
    non_inferior: bool | None = Field(
        description="The interval rules out being worse by the margin. Null with no interval."
    )
    p_value: float | None = Field(description="One-sided: compare it with half of alpha.")


class EffectEstimate(BaseModel):
    """An arm against the control. A number that the data cannot give is null.

    For a ratio, `estimate`, `lower` and `upper` are ratios, and `se` is that of its logarithm.
    """

    arm: str
    versus: str
    measure: str | None = Field(
        default=None,
        exclude_if=is_absent,
        description="Such as `hazard_ratio`. A result that release 0.2.0 or an earlier one stored "
        "lacks it, and is a difference in means or in risk.",
    )
    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    p_value: float | None = Field(description="Two-sided.")
    simultaneous: Simultaneous | None = Field(
        default=None, exclude_if=is_absent, description="With more than two arms."
    )
    non_inferiority: NonInferiority | None = Field(
        default=None, exclude_if=is_absent, description="If the design has a margin."
    )
    favours: Literal["arm", "control"] | None = Field(
        default=None,
        exclude_if=is_absent,
        description="Set where a ratio has no estimate because one arm has no events, or the arms "
        "do not overlap. `p_value` is then that of an exact test.",
    )

    @property
    def decisive_p_value(self) -> float | None:
        """The p-value that a conclusion goes by, which allows for the number of arms."""
        return (self.simultaneous or self).p_value

    @property
    def shown_estimate(self) -> float | None:
        """The estimate for a reader, which is 0 if it is only a trace of rounding.

        Arms that tie can leave such a trace, and it would read as a tiny effect.
        """
        if self.estimate is not None and abs(self.estimate) < _TRACE_OF_ROUNDING * (self.se or 0):
            return 0
        return self.estimate

    @property
    def limits(self) -> tuple[float, float] | None:
        """The interval, where the data can support a test."""
        if self.lower is None or self.upper is None or self.p_value is None:
            return None
        return self.lower, self.upper

    @property
    def decisive_limits(self) -> tuple[float, float] | None:
        """The interval that a conclusion goes by: the simultaneous one, if there is one."""
        simultaneous = self.simultaneous
        if simultaneous is None or simultaneous.lower is None or simultaneous.upper is None:
            return self.limits
        return simultaneous.lower, simultaneous.upper
