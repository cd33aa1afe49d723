"""The whole-trial figures that are shown beside the effect, such as risk ratios."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from app.common.requests.model import is_absent
from app.stats.arrays import Floats
from app.stats.core.schemas import Sentence
from app.stats.design.outcome import OutcomeSpec
from app.stats.outcomes.interface import GroupSummary
from app.stats.results.survival_schemas import SurvivalCurve


class OutcomeCounts(BaseModel):
    """What stands in place of a mean, for the types of outcome that have none."""

    levels: dict[str, int] | None = Field(
        default=None, exclude_if=is_absent, description="For a scale: the people at each level."
    )
    events: int | None = Field(
        default=None, exclude_if=is_absent, description="For a count or a time to an event."
    )
    person_days: float | None = Field(
        default=None, exclude_if=is_absent, description="The days that those events came in."
    )

    def as_group(self, observed: int, mean: float | None, sd: float | None = None) -> GroupSummary:
        """Give what a type of outcome needs to sum these people up in words."""
        return GroupSummary(
            observed=observed,
            mean=mean,
            sd=sd,
            events=self.events,
            person_days=self.person_days,
            levels=self.levels,
        )


class CrudeSummary(OutcomeCounts):
    """Some people's known values of one outcome, with no adjustment."""

    observed: int
    mean: float | None = Field(description="For a number, or a risk.")
    sd: float | None = Field(description="With divisor n - 1.")

    @classmethod
    def of_values(cls, outcome: OutcomeSpec, values: Floats, days: float = 0) -> "CrudeSummary":
        """Sum up stored values. `days` is all their follow-up, if the outcome has any."""
        kind = outcome.kind
        summary = CrudeSummary(
            observed=values.size,
            mean=values.mean() if kind.has_mean and values.size else None,
            sd=values.std(ddof=1) if kind.has_mean and values.size > 1 else None,
        )
        if outcome.levels:
            counts = np.bincount(values.astype(np.intp), minlength=len(outcome.levels))
            summary.levels = dict(zip(outcome.levels, counts.tolist(), strict=True))
        if kind.is_followed:
            summary.events = round(values.sum())
            summary.person_days = float(days)
        return summary


class ArmSummary(OutcomeCounts):
    """One arm, over all strata."""

    enrolled: int
    observed: int
    mean: float | None = Field(default=None, description="Of its known outcomes, unadjusted.")
    sd: float | None = Field(default=None, description="With divisor n - 1.")
    standardised_mean: float | None = Field(
        description="The mean if everyone had had this arm. The arms' differ by the estimate, "
        "before any allowance for looks. In a report, null for a risk that the arm's own events "
        "contradict. Always null with a ratio, readouts or planned changes of arms, and for a "
        "scale, a count, a time to an event or a secondary outcome."
    )
    delay_cdf: list[float] = Field(
        description="The chance that an outcome arrives within 0, 1, 2... stages. In a report, by "
        "the product-limit estimate; in an interim, as the plan estimates it. Empty for a count "
        "or a time to an event."
    )
    extrapolated_from: int | None = Field(
        description="The first delay that the trial has not run long enough to see, if any."
    )
    rate_per_year: float | None = Field(
        default=None, exclude_if=is_absent, description="The events over the person-years."
    )
    survival: SurvivalCurve | None = Field(default=None, exclude_if=is_absent)


class HeterogeneityTest(BaseModel):
    """Does the effect differ between strata? On the scale of the design's measure."""

    strata: int = Field(description="Those with enough outcomes to take part.")
    statistic: float | None = Field(description="Cochran's Q. Null with fewer than two strata.")
    degrees_of_freedom: int | None
    p_value: float | None
    finding: Sentence


class RiskRatio(BaseModel):
    """The arm's chance of a 1 over the control's."""

    arm: str
    versus: str
    event: Literal["good", "bad"] = Field(description="What a 1 is; a ratio over 1 is more of it.")
    estimate: float | None = Field(description="Null if the control had no 1.")
    lower: float | None
    upper: float | None = Field(description="Null beside a lower limit if there is no bound.")


class PeopleTreated(BaseModel):
    people: float
    direction: Literal["benefit", "harm"] = Field(description="For one more good or bad outcome.")


class NumberNeeded(BaseModel):
    """1 over the effect and its limits. Each is null where that is 0 or unknown."""

    arm: str
    versus: str
    estimate: PeopleTreated | None
    best: PeopleTreated | None = Field(description="The interval's end that favours the arm most.")
    worst: PeopleTreated | None
    through_infinity: bool = Field(
        description="The effect's interval holds 0, so this one runs from `best` up to infinity "
        "and back down to `worst`; the numbers between them are outside it."
    )
    finding: Sentence
