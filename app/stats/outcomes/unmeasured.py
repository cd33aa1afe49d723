"""No outcome at all, for a trial that only randomizes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import ClassVar

from app.common.errors import Mistake
from app.common.wording import ABSENT
from app.stats.arrays import Floats
from app.stats.measures.interface import Measure
from app.stats.measures.mean_difference import MEAN_DIFFERENCE
from app.stats.outcomes.assumptions import ArmLaw, AssumedArm, AssumedFigure
from app.stats.outcomes.interface import (
    GivenValue,
    GroupSummary,
    OutcomeType,
    OutcomeWords,
    ShowNumber,
)

NO_OUTCOMES = "This trial only randomizes, so it takes no outcomes."


class Unmeasured(OutcomeType):
    """It refuses every value and every scenario, so the rest has nothing to work on."""

    name = "none"
    measures = (replace(MEAN_DIFFERENCE, name="none", words="no measure"),)
    better_choices = ("lower", "higher")
    own_fields = ()
    words = OutcomeWords(
        type_label="None: the trial only randomizes", summary_heading="", cell_advice=NO_OUTCOMES
    )
    is_measured = False
    is_followed = False
    has_mean = False
    has_scale = False
    can_be_far = False
    mean_is_risk = False
    can_be_known_early = False
    assumed_figures: ClassVar[Mapping[str, AssumedFigure]] = {}

    @classmethod
    def field_conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        for name in ("due_after_days", "counts_after_days"):
            if raw.get(name) is not None:
                yield Mistake((name,), "A trial with no outcome waits for nothing; remove this.")

    @classmethod
    def benefit_sign(cls, better: object, measure: Measure) -> int:
        return 1

    def what_is_better(self) -> str:
        return "none, as the trial only randomizes"

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return None, None

    @property
    def choices(self) -> Mapping[str, str]:
        return {}

    @property
    def cell_words(self) -> Mapping[str, int]:
        return {}

    def value_mistake(self, value: GivenValue) -> str | None:
        return NO_OUTCOMES

    def as_stored(self, value: GivenValue) -> float:
        raise ValueError(NO_OUTCOMES)

    def as_given(self, stored: float) -> GivenValue:
        raise ValueError(NO_OUTCOMES)

    def value_in_words(self, stored: float, days: float | None = None) -> str:
        raise ValueError(NO_OUTCOMES)

    def as_scored(self, stored: Floats) -> Floats:
        return stored

    def summary(self, group: GroupSummary, show: ShowNumber) -> str:
        return ABSENT

    def counted_summary(self, group: GroupSummary, show: ShowNumber, *, with_sd: bool) -> str:
        return ABSENT

    def counted_summary_key(self, *, with_sd: bool) -> str:
        return NO_OUTCOMES

    def assumption_mistakes(self, arm: AssumedArm, *, is_control: bool) -> Iterator[Mistake]:
        yield Mistake((), NO_OUTCOMES)

    def assumed_law(self, arm: AssumedArm, control: AssumedArm) -> ArmLaw:
        raise ValueError(NO_OUTCOMES)

    def can_have_mean(self, mean: float) -> bool:
        return False
