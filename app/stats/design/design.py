"""The design: one and the same object in live trials, analyses and simulations."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import (
    MAX_ARMS,
    MAX_BASELINE_VARIABLES,
    MAX_BLOCK_SIZE,
    MAX_FACTORS,
    MAX_PARTICIPANTS,
    MAX_STAGES,
    MAX_STRATA,
)
from app.common.requests.model import Input, is_absent, is_empty
from app.common.requests.text import Name, choices, fold
from app.common.requests.values import WHOLE, Measurement, Real
from app.stats.design.baseline import Baseline, BaselineSpec
from app.stats.design.choices import MethodName, RuleName
from app.stats.design.combinations import design_conflicts, lowest_terms, with_robust_defaults
from app.stats.design.covariates import CovariateReader
from app.stats.design.ranges import range_conflicts, range_mistake
from app.stats.design.strata import Strata

Extrapolation = Literal["conservative", "neutral", "optimistic"]
Spending = Literal["obrien_fleming", "pocock"]
Alpha = Annotated[Real, Field(ge=1e-9, le=0.5)]
StageNumber = Annotated[int, Field(strict=True, ge=1, le=1_000_000), WHOLE]
_RatioPart = Annotated[int, Field(strict=True, ge=1, le=1_000), WHOLE]
_BlockSize = Annotated[int, Field(strict=True, ge=2, le=MAX_BLOCK_SIZE), WHOLE]


class OutcomeSpec(Input):
    """What is measured on each participant."""

    type: Literal["continuous", "binary"] = Field(description="A binary outcome is 0 or 1.")
    better: Literal["lower", "higher"] = Field(
        "lower", description="Which values are good for the participant."
    )
    min: Measurement | None = Field(
        None, exclude_if=is_absent, description="Smaller values are refused."
    )
    max: Measurement | None = Field(
        None, exclude_if=is_absent, description="Larger values are refused."
    )

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        refusal = "Only a continuous outcome has a range; remove this."
        return range_conflicts(raw, refusal if raw.get("type") == "binary" else None)

    def mistakes(self, value: float) -> Iterator[Mistake]:
        if self.type == "binary" and value not in (0, 1):
            yield Mistake(("value",), f"The outcome is binary: give 0 or 1, not {value:.15g}.")
        if detail := range_mistake(value, self.min, self.max):
            yield Mistake(("value",), detail)


class KeepPower(Input):
    """The power that the `failures` objective must keep."""

    effect: Real = Field(ge=1e-6, le=1, description="The difference in success rates to detect.")
    power: Real = Field(ge=0.5, lt=1)


class AllocationSpec(Input):
    """How each stage's probabilities are chosen and used."""

    objective: Literal["power", "failures", "neyman", "ethical", "equal", "fixed"] = Field(
        "power",
        description="`power`: the most precise result. `failures`: the fewest bad outcomes at a "
        "given power. `equal`: equal shares. `fixed`: the shares in `ratio`. `neyman` and "
        "`ethical`: classic two-arm rules that ignore delays.",
    )
    method: MethodName = Field(
        "guarded",
        description="`robust` is the one to choose, and a design that needs it gets it unasked. "
        "`published` is the paper's two-arm method, and `guarded` is that with safeguards.",
    )
    look_ahead: Literal["full", "one_step"] = Field(
        "full", description="Plan all the stages left, or only the next."
    )
    extrapolation: Extrapolation = Field(
        "conservative",
        description="What to assume of delays longer than the trial has yet run. Under `robust` "
        "the default is `neutral`.",
    )
    min_probability: Real = Field(
        0.1,
        ge=0.01,
        le=0.5,
        description="The least probability that a stage gives any arm. Under `robust` the default "
        "is 0.2 over the number of arms.",
    )
    assignment: RuleName = Field(
        "coin",
        description="`balanced` keeps each stratum, site and baseline level near its target. "
        "`minimization` and `blocks` need the objective `equal` or `fixed`. `dbcd` is the two-arm "
        "methods' biased coin.",
    )
    max_variance: Measurement | None = Field(
        None,
        gt=0,
        exclude_if=is_absent,
        description="For `failures`: the most that N times the effect's variance may be.",
    )
    keep_power: KeepPower | None = Field(None, exclude_if=is_absent)
    ratio: Annotated[dict[Name, _RatioPart], Field(max_length=MAX_ARMS)] | None = Field(
        None, exclude_if=is_absent, description="For `fixed`: a whole number for each arm."
    )
    preference: Real | None = Field(
        None,
        gt=0,
        lt=1,
        exclude_if=is_absent,
        description="For `minimization`: the chance of the arm that balances best. 0.8 by default.",
    )
    block_sizes: Annotated[list[_BlockSize], Field(min_length=1, max_length=20)] | None = Field(
        None,
        exclude_if=is_absent,
        description="For `blocks`: each block's size is drawn from these. By default, twice and "
        "three times the ratio's sum. Only statisticians see them while the trial runs.",
    )

    @property
    def adapts(self) -> bool:
        return self.objective not in ("equal", "fixed")

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        given = [name for name in ("max_variance", "keep_power") if raw.get(name) is not None]
        if raw.get("objective") != "failures":
            for name in given:
                yield Mistake((name,), "Only the objective 'failures' uses this; remove it.")
        elif len(given) != 1:
            yield Mistake(
                ("keep_power",),
                "The objective 'failures' needs exactly one of max_variance and keep_power, "
                'such as "keep_power": {"effect": 0.2, "power": 0.9}.',
            )


class StoppingSpec(Input):
    """When an interim recommends ending the trial early. Only a person can end it."""

    spending: Spending = Field(
        description="How alpha is spent over the looks. `obrien_fleming` keeps most for the end; "
        "`pocock` stops sooner and costs more power."
    )
    planned_information: Measurement | None = Field(
        None,
        ge=1e-100,
        exclude_if=is_absent,
        description="1 over the squared standard error that the trial was sized for. By default, "
        "what the trial would give if everyone were enrolled and every outcome came.",
    )
    futility_power: Real = Field(
        0.1,
        ge=0,
        le=0.5,
        description="Stopping for futility is recommended when the conditional power to show a "
        "benefit is below this. 0 turns it off.",
    )
    futility_from: Real = Field(
        0.5, ge=0, le=1, description="The share of the information needed to judge futility."
    )
    futility_effect: Measurement | None = Field(
        None,
        gt=0,
        exclude_if=is_absent,
        description="The size of the benefit that conditional power assumes for the outcomes to "
        "come. By default, the effect seen so far.",
    )


class AnalysisSpec(Input):
    """How the effect is estimated."""

    alpha: Alpha = Field(0.05, description="Two-sided.")
    estimator: Literal["pooled", "stage_adjusted", "regression"] = Field(
        "pooled",
        description="`robust` always uses `regression`. Under `guarded`, choose `stage_adjusted` "
        "if outcomes may drift over time.",
    )
    margin: Measurement | None = Field(
        None,
        gt=0,
        exclude_if=is_absent,
        description="For non-inferiority: how much worse than the control an arm may be, on the "
        "outcome's scale.",
    )
    stopping: StoppingSpec | None = Field(None, exclude_if=is_absent)


class Design(Input):
    """The trial's statistical design. It cannot change once the trial exists."""

    arms: list[Name] = Field(
        min_length=2, max_length=MAX_ARMS, description="Their names. The first is the control."
    )
    factors: dict[Name, Annotated[list[Name], Field(min_length=1, max_length=MAX_STRATA)]] = Field(
        default_factory=dict,
        max_length=MAX_FACTORS,
        description="Factors and their levels. Each combination is a stratum, with probabilities "
        "of its own.",
    )
    baseline: dict[Name, BaselineSpec] = Field(
        default_factory=dict,
        max_length=MAX_BASELINE_VARIABLES,
        exclude_if=is_empty,
        description="Variables that make no strata. The analysis adjusts for all of them, and the "
        "rules other than `coin` balance the arms on those with levels.",
    )
    outcome: OutcomeSpec
    stages: list[Annotated[int, Field(strict=True, ge=1, le=MAX_PARTICIPANTS), WHOLE]] = Field(
        min_length=1, max_length=MAX_STAGES, description="How many people each stage enrols."
    )
    follow_up_stages: Annotated[int, Field(strict=True, ge=0, lt=MAX_STAGES), WHOLE] = Field(
        0, description="Further stages that enrol nobody and wait for outcomes."
    )
    allocation: AllocationSpec = AllocationSpec()
    analysis: AnalysisSpec = AnalysisSpec()

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        return design_conflicts(raw)

    def mistakes_once_valid(self) -> Iterator[Mistake]:
        if detail := self.baseline_size_mistake(sites=0):
            yield Mistake(("baseline",), detail)

    @classmethod
    def with_defaults(cls, raw: dict[str, object]) -> dict[str, object]:
        return with_robust_defaults(raw)

    @cached_property
    def strata(self) -> Strata:
        return Strata(self.factors)

    @cached_property
    def variables(self) -> Baseline:
        return Baseline(self.baseline, list(self.factors))

    @cached_property
    def covariates(self) -> CovariateReader:
        return CovariateReader(self.strata, self.variables)

    @cached_property
    def parts(self) -> list[int]:
        """The ratio that the trial starts with, by arm and in its lowest terms."""
        ratio = {fold(name): part for name, part in (self.allocation.ratio or {}).items()}
        return lowest_terms([ratio.get(fold(arm), 1) for arm in self.arms])

    @property
    def treatments(self) -> range:
        """The numbers of the arms that are compared with the control."""
        return range(1, len(self.arms))

    @property
    def size(self) -> int:
        return sum(self.stages)

    @property
    def horizon(self) -> int:
        """The number of stages, follow-up included."""
        return len(self.stages) + self.follow_up_stages

    @property
    def binary(self) -> bool:
        return self.outcome.type == "binary"

    @property
    def stage_adjusted(self) -> bool:
        return self.analysis.estimator == "stage_adjusted"

    @property
    def benefit_sign(self) -> int:
        """The sign of an effect that favours the treatment."""
        return 1 if self.outcome.better == "higher" else -1

    def ended_at(self, stage: int) -> Self:
        """The design as it ran if enrolment ended with `stage`: the rest is follow-up."""
        stages = self.stages[:stage]
        return self.model_copy(
            update={"stages": stages, "follow_up_stages": self.horizon - len(stages)}
        )

    def baseline_size_mistake(self, sites: int) -> str | None:
        if not self.baseline:
            return None
        cells = len(self.strata) * len(self.arms)
        return self.variables.size_mistake(sites, cells, len(self.stages))

    def arm_number(self, name: str) -> int:
        """Of a name that `arm_mistakes` passes. The control's is 0."""
        return [fold(arm) for arm in self.arms].index(fold(name))

    def arm_mistakes(self, name: str) -> Iterator[Mistake]:
        if fold(name) not in map(fold, self.arms):
            yield Mistake((), f"Unknown arm {name!r}. Use one of: {choices(self.arms)}.")
