"""An outcome that is 1 or 0, such as whether someone died."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from app.common.errors import Mistake
from app.common.wording import ABSENT, percent
from app.stats.arrays import Flags, Floats, Integers, safe_divide
from app.stats.measures.odds_ratio import ODDS_RATIO
from app.stats.measures.risk_difference import RISK_DIFFERENCE
from app.stats.measures.risk_ratio import RISK_RATIO
from app.stats.outcomes.assumptions import (
    REQUIRED,
    ArmLaw,
    AssumedArm,
    AssumedFigure,
    IdealArm,
    Mixture,
)
from app.stats.outcomes.drawing import Cohort, DrawnPeople, Truth, draw_delays, split_up
from app.stats.outcomes.interface import (
    NOT_A_NUMBER,
    AveragedOutcome,
    GivenValue,
    GroupSummary,
    OutcomeWords,
    ShowNumber,
)

# An outcome that is certain still needs a ratio between its arms' variances.
_LEAST_VARIANCE = 1e-16
_CHANCE_ROUNDING = 1e-6

YES_AND_NO = {
    "1": 1,
    "yes": 1,
    "y": 1,
    "true": 1,
    "checked": 1,
    "0": 0,
    "no": 0,
    "n": 0,
    "false": 0,
    "unchecked": 0,
}


class Binary(AveragedOutcome):
    name = "binary"
    measures = (RISK_DIFFERENCE, RISK_RATIO, ODDS_RATIO)
    own_fields = ()
    words = OutcomeWords(
        type_label="Yes or no",
        mean="risk",
        mean_explained="risk, the chance of a 1,",
        difference_in="risk",
        summary_heading="Events (risk)",
        cell_advice="Give 0 or 1, or yes or no.",
    )
    has_scale = False
    can_be_far = False
    mean_is_risk = True
    can_be_known_early = True
    assumed_figures: ClassVar[Mapping[str, AssumedFigure]] = {
        "mean": AssumedFigure(
            heading="Chance of the event", question="chance of a yes, from 0 to 1"
        ),
    }

    @classmethod
    def field_conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        return iter(())

    def what_is_better(self) -> str:
        yes = "good" if self.fields.better == "higher" else "bad"
        return f"yes or no, where yes is {yes}"

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return 0, 1

    @property
    def choices(self) -> Mapping[str, str]:
        return {"1": "Yes", "0": "No"}

    @property
    def cell_words(self) -> Mapping[str, int]:
        return YES_AND_NO

    def value_mistake(self, value: GivenValue) -> str | None:
        if isinstance(value, str):
            return NOT_A_NUMBER
        if value in (0, 1):
            return None
        return f"The outcome is binary: give 0 or 1, not {value:.15g}."

    def value_in_words(self, stored: float, days: float | None = None) -> str:
        return "Yes" if stored else "No"

    def mean_in_words(self, mean: float | None, show: ShowNumber) -> str:
        return percent(mean)

    def summary(self, group: GroupSummary, show: ShowNumber) -> str:
        if group.mean is None:
            return ABSENT
        events = round(group.mean * group.observed)
        return f"{events:,}/{group.observed:,} ({percent(group.mean)})"

    def counted_summary(self, group: GroupSummary, show: ShowNumber, *, with_sd: bool) -> str:
        return self.summary(group, show)

    def counted_summary_key(self, *, with_sd: bool) -> str:
        return "The events (outcomes of 1) over the known outcomes, and the crude risk."

    def assumption_mistakes(self, arm: AssumedArm, *, is_control: bool) -> Iterator[Mistake]:
        if arm.mean is None:
            yield Mistake(("mean",), REQUIRED)
        elif not 0 <= arm.mean <= 1:
            yield Mistake(("mean",), "For a binary outcome give a chance from 0 to 1.")

    def assumed_law(self, arm: AssumedArm, control: AssumedArm) -> ArmLaw:
        return ArmLaw(mean=arm.mean or 0, sd=arm.sd or 0)

    def can_have_mean(self, mean: float) -> bool:
        return -_CHANCE_ROUNDING <= mean <= 1 + _CHANCE_ROUNDING

    def variances(self, means: Floats, sds: Floats, explained: float, unexplained: float) -> Floats:
        whole = means * (1 - means)
        # Where chances are cut off at 0 or 1, the variables explain less than they would.
        left = np.maximum(whole - explained, whole / 2)
        return np.maximum(left, _LEAST_VARIANCE)

    def share_high(self, means: Floats, truth: Truth) -> Floats | float:
        return means

    def low_and_high(self, values: Floats) -> tuple[Flags, Flags]:
        return values == 0, values == 1

    def draws_person_by_person(self, truth: Truth) -> bool:
        return False

    def draw_cohort(
        self, rng: Generator, truth: Truth, means: Floats, enrolled: Integers, waits: int
    ) -> Cohort:
        delays_of_a_zero, delays_of_a_one = truth.delays[:, :waits]
        all_ones = rng.binomial(enrolled, means)
        ones = split_up(rng, all_ones, delays_of_a_one)
        zeros = split_up(rng, enrolled - all_ones, delays_of_a_zero)
        count = ones + zeros
        return Cohort(count, sums=ones, squares=safe_divide(ones * zeros, count))

    def draw_people(
        self,
        rng: Generator,
        truth: Truth,
        means: Floats,
        *,
        cells: Integers,
        shifts: Floats,
        waits: int,
    ) -> DrawnPeople:
        is_one = rng.random(cells.shape) < means.ravel()[cells] + shifts
        delays = draw_delays(rng, truth, cells, high=is_one, waits=waits)
        return DrawnPeople(is_one.astype(np.float64), centres=np.zeros_like(means), delays=delays)

    def own_moments(
        self, truth: Truth, means: Floats, *, cells: Integers, shifts: Floats
    ) -> tuple[Floats, Floats]:
        risks = np.clip(means.take(cells) + shifts, 0, 1)
        return risks, np.sqrt(risks * (1 - risks))

    def ideal_arm(self, people: Mixture) -> IdealArm:
        risk = np.clip(people.means, 0, 1) @ people.shares
        return IdealArm(weights=np.array([1 - risk, risk]), values=np.array([0.0, 1.0]))
