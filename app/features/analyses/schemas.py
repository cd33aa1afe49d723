from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.common.errors import Mistake
from app.common.limits import MAX_RECORDS, MAX_STAGES
from app.common.requests.model import Input, peek_list
from app.common.requests.values import WHOLE, Real
from app.stats.design.design import Alpha, Design, Spending, StageNumber
from app.stats.design.record import Observation
from app.stats.design.scenario import Scenario
from app.stats.results.schemas import Note
from app.stats.stopping.boundaries import LEAST_FRACTION


class Record(Observation):
    """One participant."""

    stage: StageNumber = Field(description="The stage of enrolment.")
    probability: Annotated[Real, Field(ge=1e-6, le=1 - 1e-6)] | None = Field(
        None,
        description="The stage's probability of treatment for this stratum. Without it, the "
        "share that was treated stands in.",
    )

    def mistakes(self, design: Design) -> Iterator[Mistake]:
        yield from self.name_mistakes(design)
        yield from self.outcome_mistakes(design)
        if self.stage > len(design.stages):
            yield Mistake(("stage",), f"Give an enrolling stage, from 1 to {len(design.stages)}.")


class RecordsRequest(Input):
    design: Design
    records: list[Record] = Field(max_length=MAX_RECORDS)
    stopped_at: Annotated[int, Field(strict=True, ge=0, le=MAX_STAGES), WHOLE] | None = Field(
        None,
        description="The last stage that had closed when a person ended enrolment early.",
    )


class FinalRequest(RecordsRequest):
    stages_closed: Annotated[int, Field(strict=True, ge=0, le=MAX_STAGES), WHOLE] | None = Field(
        None,
        description="How many stages had closed when the trial was completed. With a stopping "
        "rule, give this or `stopped_at`; otherwise a note says which looks were assumed.",
    )


class InterimRequest(RecordsRequest):
    stage: StageNumber = Field(description="The stage that closes. Anything later is ignored.")


class OracleRequest(Input):
    design: Design
    scenario: Scenario
    first_stage: Literal["free", "equal"] = Field(
        "free", description="`equal` holds stage 1 at 1:1, as a real trial must."
    )


class BoundariesRequest(Input):
    spending: Spending
    alpha: Alpha = Field(0.05, description="Two-sided.")
    information: list[Annotated[Real, Field(ge=LEAST_FRACTION, le=1_000)]] = Field(
        min_length=1,
        max_length=MAX_STAGES,
        description="The share of the planned information at each look, such as [0.5, 1].",
    )
    final: bool = Field(
        False,
        strict=True,
        description="The last look ends the trial, so it spends all the alpha left even if it is "
        "short of the planned information.",
    )

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        shares = peek_list(raw, "information")
        for position, (before, share) in enumerate(pairwise(shares), 1):
            if not (isinstance(before, int | float) and isinstance(share, int | float)):
                continue
            if share < before:
                yield Mistake(
                    ("information", position),
                    "This is less than the look before. Give the looks in order, each with all "
                    "the information gathered by then.",
                )


class Boundaries(BaseModel):
    z: list[float | None] = Field(
        description="The size that z must reach at each look, in either direction. Null where "
        "nothing can be tested; a note says why."
    )
    alpha_spent: list[float] = Field(description="Two-sided, up to and including each look.")
    notes: list[Note]
