"""An outcome that is a number, such as a pain score."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from app.common.errors import Mistake
from app.common.wording import ABSENT
from app.stats.arrays import Flags, Floats, Integers, safe_divide
from app.stats.measures.mean_difference import MEAN_DIFFERENCE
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
from app.stats.outcomes.ranges import range_conflicts, range_mistake

# The skewed shape is a lognormal with this SD of its logarithm.
SKEW_LOG_SD = 0.75
_LEAST_VARIANCE = 1e-200


class Continuous(AveragedOutcome):
    name = "continuous"
    measures = (MEAN_DIFFERENCE,)
    own_fields = ("min", "max")
    words = OutcomeWords(
        type_label="A number",
        mean="mean",
        mean_explained="mean",
        difference_in="means",
        summary_heading="Mean (SD)",
        cell_advice="Give a plain number.",
    )
    has_scale = True
    can_be_far = True
    mean_is_risk = False
    can_be_known_early = False
    assumed_figures: ClassVar[Mapping[str, AssumedFigure]] = {
        "mean": AssumedFigure(heading="Mean", question="mean"),
        "sd": AssumedFigure(heading="SD", question="standard deviation"),
    }

    @classmethod
    def field_conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        return range_conflicts(raw, refusal=None)

    def what_is_better(self) -> str:
        return f"{self.fields.better} is better"

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return self.fields.min, self.fields.max

    @property
    def choices(self) -> Mapping[str, str]:
        return {}

    @property
    def cell_words(self) -> Mapping[str, int]:
        return {}

    def value_mistake(self, value: GivenValue) -> str | None:
        if isinstance(value, str):
            return NOT_A_NUMBER
        least, most = self.bounds
        return range_mistake(value, least, most)

    def value_in_words(self, stored: float, days: float | None = None) -> str:
        if self.fields.unit:
            return f"{stored:.15g} {self.fields.unit}"
        return f"{stored:.15g}"

    def mean_in_words(self, mean: float | None, show: ShowNumber) -> str:
        return show(mean)

    def summary(self, group: GroupSummary, show: ShowNumber) -> str:
        if group.mean is None:
            return ABSENT
        return f"{show(group.mean)} ({show(group.sd)})"

    def counted_summary(self, group: GroupSummary, show: ShowNumber, *, with_sd: bool) -> str:
        figures = self.summary(group, show) if with_sd else show(group.mean)
        return f"{figures}; n = {group.observed:,}"

    def counted_summary_key(self, *, with_sd: bool) -> str:
        figures = "mean (SD)" if with_sd else "mean"
        return f"The crude {figures}, and the number of known outcomes."

    def assumption_mistakes(self, arm: AssumedArm, *, is_control: bool) -> Iterator[Mistake]:
        if arm.mean is None:
            yield Mistake(("mean",), REQUIRED)
        if arm.sd is None:
            yield Mistake(("sd",), "A continuous outcome needs its standard deviation.")

    def assumed_law(self, arm: AssumedArm, control: AssumedArm) -> ArmLaw:
        return ArmLaw(mean=arm.mean or 0, sd=arm.sd or 0)

    def can_have_mean(self, mean: float) -> bool:
        """A simulated value is not held to the design's `min` and `max`."""
        return True

    def variances(self, means: Floats, sds: Floats, explained: float, unexplained: float) -> Floats:
        """A scenario's SD is already what its baseline variables leave."""
        return np.maximum(sds**2 + unexplained, _LEAST_VARIANCE)

    def share_high(self, means: Floats, truth: Truth) -> Floats | float:
        """A value is high if it is above its arm's mean."""
        return float(ndtr(-SKEW_LOG_SD / 2)) if truth.skewed else 0.5

    def low_and_high(self, values: Floats) -> tuple[Flags, Flags]:
        """A value is resampled together with its delay, so the two kinds need no telling apart."""
        is_known = ~np.isnan(values)
        return is_known, is_known

    def draws_person_by_person(self, truth: Truth) -> bool:
        return truth.skewed or truth.pool is not None or truth.delay_follows_outcome

    def draw_cohort(
        self, rng: Generator, truth: Truth, means: Floats, enrolled: Integers, waits: int
    ) -> Cohort:
        if self.draws_person_by_person(truth):
            about_zero = _cohort_person_by_person(rng, truth, enrolled, waits)
        else:
            about_zero = _normal_cohort(rng, truth, enrolled, waits)
        sums = about_zero.sums + about_zero.count * means
        return Cohort(about_zero.count, sums, about_zero.squares)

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
        deviations, delays = _draw_deviations(rng, truth, cells, waits)
        return DrawnPeople(values=shifts + deviations, centres=means, delays=delays)

    def own_moments(
        self, truth: Truth, means: Floats, *, cells: Integers, shifts: Floats
    ) -> tuple[Floats, Floats]:
        return means.take(cells) + shifts, truth.sds.take(cells)

    def ideal_arm(self, people: Mixture) -> IdealArm:
        """Each group stands at its mean, which is all that a difference in means goes by."""
        return IdealArm(weights=people.shares, values=people.means)


def _normal_cohort(rng: Generator, truth: Truth, enrolled: Integers, waits: int) -> Cohort:
    """Draw the sums from a normal and the squares from a chi-squared, as their exact laws are."""
    count = split_up(rng, enrolled, truth.delays[0, :waits])
    sums = truth.sds * np.sqrt(count) * rng.standard_normal(count.shape)
    squares = 2 * truth.sds**2 * rng.standard_gamma(np.maximum(count - 1, 0) / 2)
    return Cohort(count, sums, squares)


def _cohort_person_by_person(
    rng: Generator, truth: Truth, enrolled: Integers, waits: int
) -> Cohort:
    """Draw each person's deviation from the true mean, and add those up by delay."""
    groups = np.repeat(np.arange(enrolled.size), enrolled.ravel())
    cells = np.repeat(np.arange(enrolled[..., 0].size), enrolled.sum(axis=-1).ravel())
    deviations, delays = _draw_deviations(rng, truth, cells, waits)
    slots = np.minimum(delays, waits) * enrolled.size + groups

    def add_up(weights: Floats | None) -> Floats:
        return np.bincount(slots, weights, (waits + 1) * enrolled.size).astype(np.float64)

    def in_time(totals: Floats) -> Floats:
        return totals.reshape(-1, *enrolled.shape)[:waits]

    count = add_up(None)
    sums = add_up(deviations)
    squares = add_up((deviations - safe_divide(sums, count)[slots]) ** 2)
    return Cohort(in_time(count), in_time(sums), in_time(squares))


def _draw_deviations(
    rng: Generator, truth: Truth, cells: Integers, waits: int
) -> tuple[Floats, Integers]:
    """Draw outcomes less their means, and their delays, for places in (arm, stratum)."""
    pool = truth.pool
    if pool is not None:
        starts = np.cumsum(pool.sizes) - pool.sizes
        drawn = starts[cells] + rng.integers(pool.sizes[cells])
        return pool.deviations[drawn], pool.delays[drawn]
    scores = rng.standard_normal(cells.shape)
    if truth.skewed:
        scores = np.expm1(SKEW_LOG_SD * scores - SKEW_LOG_SD**2 / 2)
        scores /= np.sqrt(np.expm1(SKEW_LOG_SD**2))
    delays = draw_delays(rng, truth, cells, high=scores > 0, waits=waits)
    return scores * truth.sds.take(cells), delays
