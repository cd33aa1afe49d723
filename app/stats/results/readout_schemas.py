"""What an interim and a report show of the early readouts."""

from pydantic import BaseModel, Field

from app.stats.core.schemas import EffectEstimate, Sentence
from app.stats.results.measure_schemas import CrudeSummary


class VisitSummary(BaseModel):
    readout: str | None = Field(description="Its name. Null for the outcome itself.")
    used: bool = Field(description="Some comparison has enough people with it to use it.")
    arms: dict[str, CrudeSummary] = Field(description="Each visit has other people.")


class ReadoutGain(BaseModel):
    arm: str
    outcomes: int = Field(description="Those that this arm's comparison has in hand.")
    worth: float | None = Field(
        description="How many more would have lowered the standard error as much. It is below 0 "
        "if the readouts raised it, and null with no standard error."
    )


class ReadoutResults(BaseModel):
    finding: Sentence
    course: list[VisitSummary] = Field(description="The readouts in order, and then the outcome.")
    by_readouts_alone: dict[str, int] = Field(
        description="By arm, the people who have no outcome, and count through a readout."
    )
    gains: list[ReadoutGain]
    without: list[EffectEstimate] = Field(
        description="The effects from the outcomes alone, with no allowance for looks."
    )
