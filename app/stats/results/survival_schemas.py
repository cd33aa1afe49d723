"""What interims and reports show of a time to an event."""

from pydantic import BaseModel, Field


class AtRisk(BaseModel):
    day: float
    people: int = Field(description="Those still followed, and free of the event, as it began.")


class SurvivalCurve(BaseModel):
    """One arm's Kaplan-Meier curve. It is weighted for the allocation, and not adjusted."""

    days: list[float] = Field(
        description="The days on which it steps down. Of very many, an even choice is given."
    )
    survival: list[float] = Field(description="The share free of the event after each of them.")
    lower: list[float] = Field(description="By Greenwood's variance, on the log-log scale.")
    upper: list[float]
    last_day: float = Field(description="The longest follow-up, where the curve ends.")
    at_risk: list[AtRisk] = Field(description="On round days, which are the same for every arm.")
    median_days: float | None = Field(description="Null if the curve has not fallen to a half.")
    median_lower: float | None
    median_upper: float | None
    risk: float | None = Field(
        description="Of the event by `horizon_days`. Null with none, or a curve that ends sooner."
    )
    restricted_mean_days: float | None = Field(description="The area up to the same day.")


class LogRankTest(BaseModel):
    """It is weighted for the allocation. It is not adjusted, and makes no allowance for looks."""

    arm: str
    versus: str
    z: float | None = Field(description="Above 0 if the arm had more events than expected.")
    p_value: float | None = Field(description="Two-sided. Null with no event to compare.")
