"""The forecast of a trial's dates, as the dashboard and the open report give it."""

from datetime import date
from typing import Literal

from pydantic import BaseModel, Field

from app.common.requests.model import is_absent

ForecastCode = Literal[
    "forecast",
    "may-never-come",
    "calendar-may-end-first",
    "by-calendar",
    "by-statistician",
    "reached",
    "none-left",
    "paused",
    "restored",
    "stalled",
    "too-little-data",
    "too-far-off",
]


class ForecastDate(BaseModel):
    """A date with its 80% interval, or the reason why there is none. Days are in UTC."""

    code: ForecastCode = Field(description="What kind of answer this is.")
    expected: date | None = Field(
        default=None, description="The median, or a calendar's date. Null if there is none."
    )
    earliest: date | None = Field(default=None, description="Null if there is no interval.")
    latest: date | None = Field(
        default=None, description="Null beside an `earliest` if the day may never come."
    )
    detail: str = Field(description="What the date means, or why there is none.")


class RecruitmentPace(BaseModel):
    per_month: float
    days: int = Field(description="How many of the latest days it goes by.")
    uses_plan: bool = Field(
        description="There is too little to go by, so it rests on `recruitment_per_month`."
    )
    trend: Literal["steady", "rising", "falling"]


class Forecast(BaseModel):
    """It uses only data that are pooled over the arms."""

    next_interim: ForecastDate
    last_enrolment: ForecastDate
    planned_events: ForecastDate | None = Field(
        default=None,
        exclude_if=is_absent,
        description="When they will have been reported, if the design has `planned_events` and "
        "the key may see outcomes.",
    )
    pace: RecruitmentPace | None = Field(description="Null if enrolment is not forecast.")
    basis: str = Field(description="What the forecast assumes. Empty if nothing is forecast.")

    @property
    def days_when_full(self) -> list[date]:
        """Give the earliest, expected and latest day on which the trial is full, or else none."""
        last = self.last_enrolment
        if last.code == "forecast" and last.earliest and last.expected and last.latest:
            return [last.earliest, last.expected, last.latest]
        return []
