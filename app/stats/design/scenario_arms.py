"""What a scenario assumes of each arm."""

from collections.abc import Iterator
from itertools import chain
from typing import Annotated

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import MAX_SCALE_LEVELS
from app.common.requests.model import Input, is_absent
from app.common.requests.text import choices, fold
from app.common.requests.values import BoundedNumber, Real
from app.stats.design.design import Design
from app.stats.design.timing import Days, Dropout, Months
from app.stats.outcomes.registry import OUTCOME_TYPES

Chance = Annotated[Real, Field(ge=0, le=1)]
DelayChances = Annotated[list[Chance], Field(min_length=1, max_length=1_000)]

_Ratio = Annotated[Real, Field(ge=1e-3, le=1e3)]
_SomeMonths = Annotated[Real, Field(ge=0.01, le=12_000)]

DROPOUT_IS_PER_YEAR = (
    "People leave this kind of follow-up over time. Give dropout_per_year instead."
)

_CHANCE_ROUNDING = 1e-6
_ITS_OWN = "Takes the place of the scenario's on this arm."
_FIGURES = list(
    dict.fromkeys(name for kind in OUTCOME_TYPES.values() for name in kind.assumed_figures)
)


class ArmScenario(Input):
    """Each type of outcome has figures of its own. A ratio is to the control's figures."""

    mean: BoundedNumber | None = Field(
        None,
        exclude_if=is_absent,
        description="For a continuous outcome. For a binary one, the chance of a 1.",
    )
    sd: BoundedNumber | None = Field(
        None, ge=1e-100, exclude_if=is_absent, description="For a continuous outcome."
    )
    shares: Annotated[list[Chance], Field(max_length=MAX_SCALE_LEVELS)] | None = Field(
        None, exclude_if=is_absent, description="For an ordinal outcome: by level, low to high."
    )
    odds_ratio: _Ratio | None = Field(
        None, exclude_if=is_absent, description="In place of `shares`: of a better level."
    )
    rate_per_year: Annotated[Real, Field(ge=1e-6, le=1e5)] | None = Field(
        None, exclude_if=is_absent, description="For a count: one person's mean."
    )
    dispersion: Annotated[Real, Field(ge=0, le=100)] | None = Field(
        None,
        exclude_if=is_absent,
        description="A count with the mean m has the variance m + dispersion x m x m. A treatment "
        "has the control's by default.",
    )
    rate_ratio: _Ratio | None = Field(
        None, exclude_if=is_absent, description="In place of `rate_per_year`."
    )
    median_months: _SomeMonths | None = Field(
        None, exclude_if=is_absent, description="For a time to an event."
    )
    risk: Annotated[Real, Field(ge=1e-6, le=0.999999)] | None = Field(
        None,
        exclude_if=is_absent,
        description="In place of `median_months`: the chance of the event by `by_months`.",
    )
    by_months: _SomeMonths | None = Field(None, exclude_if=is_absent)
    weibull_shape: Annotated[Real, Field(ge=0.1, le=10)] | None = Field(
        None,
        exclude_if=is_absent,
        description="Under 1 the hazard falls with time, and over 1 it rises. 1 by default.",
    )
    hazard_ratio: _Ratio | None = Field(
        None, exclude_if=is_absent, description="In place of `median_months` or `risk`."
    )
    delay: DelayChances | None = Field(
        None,
        exclude_if=is_absent,
        description="The chances of a delay of 0, 1, 2... stages. What is missing from 1 never "
        "arrives. A scenario in months has none.",
    )
    delay_if_high: DelayChances | None = Field(
        None,
        exclude_if=is_absent,
        description="Takes the place of `delay` for a high outcome: a 1, or a value above the "
        "arm's mean.",
    )
    reporting_lag_months: Months | None = Field(None, exclude_if=is_absent, description=_ITS_OWN)
    dropout: Dropout | None = Field(None, exclude_if=is_absent, description=_ITS_OWN)
    dropout_per_year: Dropout | None = Field(None, exclude_if=is_absent, description=_ITS_OWN)
    known_after_days: Days | None = Field(
        None,
        exclude_if=is_absent,
        description="For a binary outcome in months: the mean day on which a 1 becomes known, as a "
        "death does. A 0 waits for the outcome's time point.",
    )

    def mistakes(self, design: Design, drift: float, *, is_control: bool) -> Iterator[Mistake]:
        delays = {"delay": self.delay, "delay_if_high": self.delay_if_high}
        for name, chances in delays.items():
            if chances and sum(chances) > 1 + _CHANCE_ROUNDING:
                yield Mistake(
                    (name,),
                    f"These add up to {sum(chances):.6g}. Give the chance of each delay, not a "
                    "running total, so that they add up to at most 1.",
                )
        kind = design.outcome.kind
        for name in _FIGURES:
            if getattr(self, name) is not None and name not in kind.assumed_figures:
                own = choices(list(kind.assumed_figures))
                detail = f"Remove this. The figures of the type {kind.name!r} are: {own}."
                yield Mistake((name,), detail)
        figure_mistakes = list(kind.assumption_mistakes(self, is_control=is_control))
        yield from figure_mistakes
        if self.known_after_days is not None and not kind.mean_is_risk:
            detail = "Only a binary outcome can be known before its time point; remove this."
            yield Mistake(("known_after_days",), detail)
        if self.delay_if_high is not None and not kind.has_mean:
            detail = "Only a continuous or a binary outcome has this; remove it."
            yield Mistake(("delay_if_high",), detail)
        if self.dropout is not None and kind.is_followed:
            yield Mistake(("dropout",), DROPOUT_IS_PER_YEAR)

        mean_is_refused = any(mistake.place == ("mean",) for mistake in figure_mistakes)
        if self.mean is not None and not mean_is_refused:
            for mistake in drift_mistakes(design, self.mean, drift):
                yield mistake.under("mean")


def arms_mistakes(design: Design, arms: dict[str, ArmScenario], drift: float) -> Iterator[Mistake]:
    control = fold(design.arms[0])
    for name, arm in arms.items():
        of_figures = arm.mistakes(design, drift, is_control=fold(name) == control)
        for mistake in chain(design.arm_mistakes(name), of_figures):
            yield mistake.under("arms", name)
    given = [fold(name) for name in arms]
    for name in design.arms:
        if given.count(fold(name)) != 1:
            yield Mistake(("arms", name), "Give each of the design's arms exactly once.")


def drift_mistakes(design: Design, mean: float, drift: float) -> Iterator[Mistake]:
    """Refuse a drift that takes this mean out of range by the last stage that enrols."""
    last_mean = mean + drift * (len(design.stages) - 1)
    if not design.outcome.kind.can_have_mean(last_mean):
        yield Mistake(
            (),
            f"Drift takes this chance to {last_mean:.6g} by the last stage; keep it from 0 to 1.",
        )
