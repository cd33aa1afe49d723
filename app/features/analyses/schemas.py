"""The requests for analyses with no stored trial, and the replies that only they give."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.common.errors import Mistake
from app.common.limits import (
    LEAST_PROBABILITY,
    MAX_READOUTS,
    MAX_RECORDS,
    MAX_SECONDARY_OUTCOMES,
    MAX_STAGE_NUMBER,
    MAX_STAGES,
    PROBABILITY_SUM_TOLERANCE,
)
from app.common.requests.model import Input, peek_list
from app.common.requests.text import Name, choices, fold, repeat_mistakes
from app.common.requests.values import WHOLE, BoundedNumber, Real
from app.stats.arrays import Chances
from app.stats.design.design import AmendedDesign, Design, StageNumber
from app.stats.design.outcome import NO_DAYS, OutcomeSpec
from app.stats.design.record import Observation
from app.stats.design.scenario import Scenario
from app.stats.design.specs import Alpha, Spending
from app.stats.design.timing import Days
from app.stats.design.values import OutcomeValue
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.stats.results.schemas import Note
from app.stats.stopping.boundaries import LEAST_FRACTION

_Probability = Annotated[Real, Field(ge=LEAST_PROBABILITY, le=1 - LEAST_PROBABILITY)]


class EarlierReport(Input):
    """A report of a count or a time to an event that a later one has followed."""

    value: BoundedNumber
    days: Days
    delay: Annotated[int, Field(strict=True, ge=0, le=MAX_STAGE_NUMBER), WHOLE]


class NamedValue(Input):
    """One participant's readout or secondary outcome."""

    value: OutcomeValue
    delay: Annotated[int, Field(strict=True, ge=0, le=MAX_STAGE_NUMBER), WHOLE] = Field(
        description="The design's stages from enrolment to this value."
    )
    days: Days | None = Field(None, description="For a count or a time to an event.")
    earlier: list[EarlierReport] = Field(
        default_factory=list, max_length=MAX_STAGES + 1, description="As a record's own `earlier`."
    )


class Record(Observation):
    """One participant."""

    stage: StageNumber = Field(description="The stage of enrolment.")
    probability: _Probability | None = Field(
        None,
        description="The stage's probability of treatment for this stratum. Without it, the "
        "share that was treated stands in.",
    )
    probabilities: dict[Name, _Probability] | None = Field(
        None, description="In place of `probability`: each open arm's, as several arms need."
    )
    earlier: list[EarlierReport] = Field(
        default_factory=list,
        max_length=MAX_STAGES + 1,
        description="For a count or a time to an event: the last report of each earlier stage. "
        "Without them, an earlier interim or look knows nothing of this participant.",
    )
    readouts: dict[Name, NamedValue | None] = Field(
        default_factory=dict, max_length=MAX_READOUTS, description="Those that came, by name."
    )
    secondary: dict[Name, NamedValue | None] = Field(
        default_factory=dict, max_length=MAX_SECONDARY_OUTCOMES, description="Likewise."
    )
    excluded: bool = Field(
        False, strict=True, description="A deviation leaves them out of the per-protocol result."
    )

    def chances(self, design: Design) -> Chances | None:
        """Give each arm's probability in the design's order, if the record states them."""
        if self.probabilities:
            by_arm = {design.arm_number(arm): chance for arm, chance in self.probabilities.items()}
            return tuple(by_arm.get(arm, 0.0) for arm in range(len(design.arms)))
        if self.probability is None:
            return None
        return (1 - self.probability, self.probability)

    def mistakes(self, design: Design) -> Iterator[Mistake]:
        yield from self.name_mistakes(design)
        yield from self.outcome_mistakes(design)
        if design.stages_ended_by_arms and not any(design.arm_mistakes(self.arm)):
            yield from design.closed_arm_mistakes(design.arm_number(self.arm), self.stage)
        if self.stage > len(design.stages):
            yield Mistake(("stage",), f"Give an enrolling stage, from 1 to {len(design.stages)}.")
        yield from self._probability_mistakes(design)
        if self.earlier and not any(self.outcome_mistakes(design)):
            yield from _earlier_mistakes(design.outcome, self)

        yield from _named_mistakes("readouts", self.readouts, design.outcome.readout_outcomes)
        yield from _named_mistakes("secondary", self.secondary, design.secondary)

    def _probability_mistakes(self, design: Design) -> Iterator[Mistake]:
        if self.probability is not None and (self.probabilities or len(design.arms) > 2):
            yield Mistake(("probability",), "Give each arm's in `probabilities`, and remove this.")
        if self.probabilities is None:
            return
        open_arms = [design.arms[arm] for arm in design.open_arms(self.stage)]
        same_arms = sorted(map(fold, self.probabilities)) == sorted(map(fold, open_arms))
        total = sum(self.probabilities.values())
        if not same_arms or abs(total - 1) > PROBABILITY_SUM_TOLERANCE:
            detail = f"Give one for each of {choices(open_arms)}, adding up to 1."
            yield Mistake(("probabilities",), detail)


def _earlier_mistakes(outcome: OutcomeSpec, given: Record | NamedValue) -> Iterator[Mistake]:
    """Check the earlier reports of one outcome against its last one, which is itself sound."""
    kind = outcome.kind
    if not isinstance(kind, FollowedOutcome):
        yield Mistake(("earlier",), NO_DAYS)
        return
    if given.value is None or given.days is None or given.delay is None:
        yield Mistake(("value",), "Give the last report here, and not under `earlier`.")
        return
    last = FollowUp(kind.as_stored(given.value), given.days)
    for position, report in enumerate(given.earlier):
        for mistake in outcome.mistakes(report.value, report.days):
            yield mistake.under("earlier", position)
        earlier = FollowUp(report.value, report.days)
        if report.delay > given.delay or not kind.can_stand_before(earlier, last):
            detail = "The record's own report cannot have followed this one. Check them both."
            yield Mistake(("earlier", position), detail)


def _named_mistakes(
    field: str, given: Mapping[str, NamedValue | None], outcomes: Mapping[str, OutcomeSpec]
) -> Iterator[Mistake]:
    """Check a record's `readouts`, or its `secondary`, against those of the design."""
    if not given:
        return
    for mistake in repeat_mistakes(given):
        yield Mistake((field,), mistake.detail)
    by_folded_name = {fold(name): outcome for name, outcome in outcomes.items()}
    for name, named in given.items():
        outcome = by_folded_name.get(fold(name))
        if outcome is None:
            known = choices(list(outcomes)) or "none"
            yield Mistake((field, name), f"The design has no such name here. It has: {known}.")
        elif named is not None:
            mistakes = list(outcome.mistakes(named.value, named.days))
            if named.earlier and not mistakes:
                mistakes = list(_earlier_mistakes(outcome, named))
            for mistake in mistakes:
                yield mistake.under(field, name)


class RecordsRequest(Input):
    design: AmendedDesign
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
        "free", description="`equal` leaves stage 1 unadapted, as a real trial must."
    )


class DesignRequest(Input):
    design: Design
    blinded: bool = Field(False, strict=True)


class CheckedDesign(BaseModel):
    design: Design = Field(description="With its defaults filled in.")
    advice: list[Note] = Field(description="Where it is weak, and what to write instead.")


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
        for position, (previous, share) in enumerate(pairwise(shares), 1):
            # The request is not validated yet. What is no number gets a mistake of its own.
            if not (isinstance(previous, int | float) and isinstance(share, int | float)):
                continue
            if share < previous:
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
