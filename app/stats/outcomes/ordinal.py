"""An outcome that is one of some ordered levels, such as the Rankin scale.

A level is stored as its position, from 0. Both measures are of a better level, so an effect above
1 always favours the treatment.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from math import log
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from app.common.errors import Mistake
from app.common.requests.model import peek_list
from app.common.requests.text import choices, fold, repeat_mistakes
from app.common.requests.values import as_numeral
from app.common.wording import ABSENT
from app.stats.arrays import Floats, Integers
from app.stats.measures.interface import Measure
from app.stats.measures.odds_ratio import ODDS_RATIO
from app.stats.measures.win_odds import WIN_ODDS
from app.stats.outcomes.assumptions import (
    ArmLaw,
    AssumedArm,
    AssumedFigure,
    IdealArm,
    Mixture,
    one_form_mistakes,
)
from app.stats.outcomes.drawing import DrawnPeople, Truth, draw_delays
from app.stats.outcomes.interface import (
    GivenValue,
    GroupSummary,
    OutcomeWords,
    ShowNumber,
    SingleOutcome,
)

# Shares that are copied from a paper are often rounded to whole percents.
_SHARE_ROUNDING = 0.02


class Ordinal(SingleOutcome):
    name = "ordinal"
    measures = (ODDS_RATIO, WIN_ODDS)
    better_choices = ("lower", "higher")
    own_fields = ("levels",)
    words = OutcomeWords(
        type_label="A scale of ordered levels",
        summary_heading="Median (quartiles)",
        cell_advice="Give one of the scale's levels.",
    )
    has_mean = False
    has_scale = False
    can_be_far = False
    mean_is_risk = False
    can_be_known_early = True
    assumed_figures: ClassVar[Mapping[str, AssumedFigure]] = {
        "shares": AssumedFigure(
            heading="Shares, low to high", question="share at each level, from low to high"
        ),
        "odds_ratio": AssumedFigure(heading="Odds ratio", question="odds ratio of a better level"),
    }

    @classmethod
    def field_conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        if raw.get("levels") is None:
            detail = 'List the levels from low to high, such as ["none", "mild", "severe"].'
            yield Mistake(("levels",), detail)
        levels = [str(as_numeral(level)) for level in peek_list(raw, "levels")]
        repeats = list(repeat_mistakes(levels))
        for mistake in repeats:
            yield mistake.under("levels")
        if not repeats and _are_numerals_out_of_order(levels):
            detail = "List the levels from low to high, and say with `better` which end is good."
            yield Mistake(("levels",), detail)

    @classmethod
    def benefit_sign(cls, better: object, measure: Measure) -> int:
        return 1

    def what_is_better(self) -> str:
        best = self.levels[-1] if self.fields.better == "higher" else self.levels[0]
        return f"a scale from {self.levels[0]} to {self.levels[-1]}, where {best} is best"

    @property
    def levels(self) -> Sequence[str]:
        return self.fields.levels or ()

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return 0, len(self.levels) - 1

    @property
    def choices(self) -> Mapping[str, str]:
        return {level: level for level in self.levels}

    @property
    def cell_words(self) -> Mapping[str, int]:
        return {fold(level): position for position, level in enumerate(self.levels)}

    def value_mistake(self, value: GivenValue) -> str | None:
        text = str(as_numeral(value))
        if fold(text) in self.cell_words:
            return None
        return f"The scale has no level {text!r}. Use one of: {choices(self.levels)}."

    def as_stored(self, value: GivenValue) -> float:
        return float(self.cell_words[fold(str(as_numeral(value)))])

    def as_given(self, stored: float) -> GivenValue:
        return self.levels[int(stored)]

    def value_in_words(self, stored: float, days: float | None = None) -> str:
        return self.levels[int(stored)]

    def as_scored(self, stored: Floats) -> Floats:
        if self.fields.better == "higher":
            return stored
        return len(self.levels) - 1 - stored

    def summary(self, group: GroupSummary, show: ShowNumber) -> str:
        if not group.observed or not group.levels:
            return ABSENT
        lower = self._quantile(group.levels, 0.25)
        upper = self._quantile(group.levels, 0.75)
        return f"{self._quantile(group.levels, 0.5)} ({lower} to {upper})"

    def counted_summary(self, group: GroupSummary, show: ShowNumber, *, with_sd: bool) -> str:
        return f"{self.summary(group, show)}; n = {group.observed:,}"

    def counted_summary_key(self, *, with_sd: bool) -> str:
        return "The median level (its quartiles), and the number of known outcomes."

    def _quantile(self, counts: Mapping[str, int], share: float) -> str:
        """Give the lowest level that at least this share of the people are at or under."""
        at_or_under = list(accumulate(counts[level] for level in self.levels))
        return self.levels[int(np.searchsorted(at_or_under, share * at_or_under[-1]))]

    def assumption_mistakes(self, arm: AssumedArm, *, is_control: bool) -> Iterator[Mistake]:
        yield from one_form_mistakes(
            arm,
            own=["shares"],
            ratio="odds_ratio",
            is_control=is_control,
            example='"shares": [0.2, 0.5, 0.3]',
        )
        if arm.shares is None:
            return
        if len(arm.shares) != len(self.levels):
            detail = f"Give one share for each of the {len(self.levels)} levels, from low to high."
            yield Mistake(("shares",), detail)
        elif abs(sum(arm.shares) - 1) > _SHARE_ROUNDING:
            detail = f"These add up to {sum(arm.shares):.6g}; make them add up to 1."
            yield Mistake(("shares",), detail)
        elif np.count_nonzero(arm.shares) < 2:
            yield Mistake(("shares",), "Give a share above 0 to at least two levels.")

    def assumed_law(self, arm: AssumedArm, control: AssumedArm) -> ArmLaw:
        """The mean adds to the log odds of a higher level. The shape has those of each cut."""
        shares = arm.shares or control.shares or ()
        at_or_under = np.cumsum(shares)
        cuts = logit(at_or_under[:-1] / at_or_under[-1])
        shift = log(arm.odds_ratio or 1)
        if self.fields.better == "lower":
            shift = -shift
        return ArmLaw(mean=shift, shape=cuts.tolist())

    def can_have_mean(self, mean: float) -> bool:
        return True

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
        latent = rng.logistic(means.ravel()[cells] + shifts)
        levels = np.zeros(cells.shape)
        for cuts in truth.shapes:
            levels += latent > cuts.ravel()[cells]
        delays = draw_delays(rng, truth, cells, high=np.zeros(cells.shape, np.bool_), waits=waits)
        return DrawnPeople(levels, centres=np.zeros_like(means), delays=delays)

    def own_moments(
        self, truth: Truth, means: Floats, *, cells: Integers, shifts: Floats
    ) -> tuple[Floats, Floats]:
        log_odds = means.take(cells) + shifts
        mean = np.zeros(cells.shape)
        mean_square = np.zeros(cells.shape)
        for level, cuts in enumerate(truth.shapes):
            chance_above = expit(log_odds - cuts.take(cells))
            mean += chance_above
            mean_square += (2 * level + 1) * chance_above
        return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))

    def ideal_arm(self, people: Mixture) -> IdealArm:
        at_or_under = expit(people.shapes - people.means) @ people.shares
        shares = np.maximum(np.diff(at_or_under, prepend=0, append=people.shares.sum()), 0)
        return IdealArm(weights=shares, values=np.arange(len(shares), dtype=np.float64))


def _are_numerals_out_of_order(levels: Sequence[str]) -> bool:
    try:
        numbers = [float(level) for level in levels]
    except ValueError:
        return False
    return any(later <= earlier for earlier, later in pairwise(numbers))
