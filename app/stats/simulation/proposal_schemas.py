"""The request to propose a design, and the proposals, as the API and the command show them."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field

from app.common.limits import MAX_PARTICIPANTS
from app.common.requests.model import Input, is_absent
from app.common.requests.values import WHOLE, Real
from app.stats.core.schemas import Note
from app.stats.design.design import Design


class ProposeRequest(Input):
    """Find the design that needs the fewest people for a power, among a small family.

    It takes one design and one scenario in months. The design's arms, variables, outcomes, alpha
    and margin are kept. Its size, stages, allocation and stopping rule are proposed.
    """

    power: Real = Field(ge=0.5, le=0.99)
    max_size: Annotated[int, Field(strict=True, ge=1, le=MAX_PARTICIPANTS), WHOLE] | None = Field(
        None,
        exclude_if=is_absent,
        description="The most people that a proposal may need. By default, 1.3 times the "
        "conventional design's size.",
    )


def _as_stored(design: object) -> object:
    """Read a stored proposal's design without today's checks on new input."""
    return Design.from_stored(design) if isinstance(design, dict) else design


class EffectAndNull(BaseModel):
    """A mean over simulated trials, each of which does as its interims recommend."""

    effect: float = Field(description="Under the scenario as given.")
    null: float = Field(description="With no treatment better, or each worse by just the margin.")

    @property
    def mean(self) -> float:
        return (self.effect + self.null) / 2


class MonteCarloErrors(BaseModel):
    power: float
    type_one_error: float


class Proposal(BaseModel):
    """A complete design, ready to create. Its figures are from simulating that very design."""

    name: str = Field(description="What sets it apart, in a few words.")
    description: str = Field(description="How it allocates and stops, in plain words.")
    design: Annotated[Design, BeforeValidator(_as_stored)]
    conventional: bool = Field(description="It has equal shares and no looks.")
    size: int = Field(description="The most people that it can need.")
    months: float = Field(description="The longest that it can take.")
    power: float = Field(
        description="The chance of showing a treatment to be better or, with a margin, "
        "non-inferior."
    )
    type_one_error: float = Field(description="The chance of any finding when no treatment works.")
    expected_size: EffectAndNull
    expected_months: EffectAndNull = Field(
        description="From the first enrolment until the last outcome that the result waits for."
    )
    monte_carlo_se: MonteCarloErrors
    checked_afresh: bool = Field(
        description="Its figures are from random numbers that played no part in choosing it."
    )
    notes: list[Note]


class ProposalSearch(BaseModel):
    """How the proposals were found."""

    finding: str = Field(description="Which design is recommended, and why.")
    family: str = Field(description="The designs that were tried.")
    tried: int = Field(description="How many those were.")
    target_power: float
    max_size: int
    follow_up_months: float = Field(
        description="The wait after the last enrolment: the scenario's own, or else long enough "
        "for the outcomes to come."
    )
    notes: list[Note]
