"""The design: one and the same object in live trials, analyses and simulations."""

from collections.abc import Iterator
from functools import cached_property
from math import prod
from typing import Annotated, Literal, Self

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import MAX_FACTORS, MAX_PARTICIPANTS, MAX_STAGES, MAX_STRATA
from app.common.requests.model import Input, is_absent, peek, peek_list
from app.common.requests.text import Name, choices, fold, repeats
from app.common.requests.values import WHOLE, Measurement, Real
from app.stats.design.choices import MethodName, RuleName
from app.stats.design.strata import Strata

Extrapolation = Literal["conservative", "neutral", "optimistic"]
Spending = Literal["obrien_fleming", "pocock"]
Alpha = Annotated[Real, Field(ge=1e-9, le=0.5)]
StageNumber = Annotated[int, Field(strict=True, ge=1, le=1_000_000), WHOLE]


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
        low, high = raw.get("min"), raw.get("max")
        if raw.get("type") == "binary":
            for bound in ("min", "max"):
                if raw.get(bound) is not None:
                    yield Mistake((bound,), "Only a continuous outcome has a range; remove this.")
        elif isinstance(low, int | float) and isinstance(high, int | float) and low >= high:
            yield Mistake(("max",), f"Give a number above min, which is {low}.")

    def mistakes(self, value: float) -> Iterator[Mistake]:
        if self.type == "binary" and value not in (0, 1):
            yield Mistake(("value",), f"The outcome is binary: give 0 or 1, not {value:.15g}.")
        too_low = self.min is not None and value < self.min
        if too_low or (self.max is not None and value > self.max):
            bounds = {"at least": self.min, "at most": self.max}
            allowed = " and ".join(f"{w} {b:.15g}" for w, b in bounds.items() if b is not None)
            yield Mistake(("value",), f"{value:.15g} is out of range: give {allowed}.")


class KeepPower(Input):
    """The power that the `failures` objective must keep."""

    effect: Real = Field(ge=1e-6, le=1, description="The difference in success rates to detect.")
    power: Real = Field(ge=0.5, lt=1)


class AllocationSpec(Input):
    """How each stage's probabilities are chosen and used."""

    objective: Literal["power", "failures", "neyman", "ethical", "equal"] = Field(
        "power",
        description="`power`: the most precise result. `failures`: the fewest bad outcomes at a "
        "given power. `neyman` and `ethical`: classic rules that ignore delays. `equal`: 1:1.",
    )
    method: MethodName = Field(
        "guarded", description="`guarded` adds safeguards for small strata and rare events."
    )
    look_ahead: Literal["full", "one_step"] = Field(
        "full", description="Plan all the stages left, or only the next."
    )
    extrapolation: Extrapolation = Field(
        "conservative", description="What to assume of delays longer than the trial has yet run."
    )
    min_probability: Real = Field(
        0.1, ge=0.01, le=0.5, description="The least probability that a stage gives either arm."
    )
    assignment: RuleName = Field(
        "coin", description="`dbcd` biases the coin to keep each stage near its target."
    )
    max_variance: Measurement | None = Field(
        None,
        gt=0,
        exclude_if=is_absent,
        description="For `failures`: the most that N times the effect's variance may be.",
    )
    keep_power: KeepPower | None = Field(None, exclude_if=is_absent)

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
    estimator: Literal["pooled", "stage_adjusted"] = Field(
        "pooled", description="Choose `stage_adjusted` if outcomes may drift over time."
    )
    stopping: StoppingSpec | None = Field(None, exclude_if=is_absent)


class Design(Input):
    """The trial's statistical design. It cannot change once the trial exists."""

    arms: list[Name] = Field(
        min_length=2, max_length=2, description="Two names. The first is the control."
    )
    factors: dict[Name, Annotated[list[Name], Field(min_length=1, max_length=MAX_STRATA)]] = Field(
        default_factory=dict,
        max_length=MAX_FACTORS,
        description="Baseline factors and their levels. Each combination is a stratum.",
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
        yield from (mistake.under("arms") for mistake in repeats(peek_list(raw, "arms")))
        yield from _factor_conflicts(raw.get("factors"))
        yield from _stage_conflicts(peek_list(raw, "stages"), raw.get("follow_up_stages"))
        yield from _method_conflicts(raw)

    @cached_property
    def strata(self) -> Strata:
        return Strata(self.factors)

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

    def arm_number(self, name: str) -> int:
        """0 for the control and 1 for the treatment, of a name that `arm_mistakes` passes."""
        return [fold(arm) for arm in self.arms].index(fold(name))

    def arm_mistakes(self, name: str) -> Iterator[Mistake]:
        if fold(name) not in map(fold, self.arms):
            yield Mistake((), f"Unknown arm {name!r}. Use one of: {choices(self.arms)}.")


def _factor_conflicts(factors: object) -> Iterator[Mistake]:
    if not isinstance(factors, dict):
        return
    for mistake in repeats(factors):
        yield Mistake(("factors",), mistake.detail)
    levels = {name: given for name, given in factors.items() if isinstance(given, list)}
    for name, given in levels.items():
        yield from (mistake.under("factors", name) for mistake in repeats(given))
    if prod(map(len, levels.values())) > MAX_STRATA:
        yield Mistake(
            ("factors",), f"The factors make over {MAX_STRATA} strata. Use fewer factors or levels."
        )


def _stage_conflicts(stages: list[object], follow_up: object) -> Iterator[Mistake]:
    sizes = [size for size in stages if isinstance(size, int | float)]
    if sum(size for size in sizes if 0 < size <= MAX_PARTICIPANTS) > MAX_PARTICIPANTS:
        yield Mistake(("stages",), f"The stages may enrol at most {MAX_PARTICIPANTS:,} in all.")
    if isinstance(follow_up, int | float) and follow_up > max(MAX_STAGES - len(stages), 0):
        yield Mistake(
            ("follow_up_stages",), f"A trial has at most {MAX_STAGES} stages, follow-up included."
        )


def _method_conflicts(raw: dict[str, object]) -> Iterator[Mistake]:
    objective = peek(raw, "allocation", "objective")
    if objective in ("failures", "ethical"):
        if peek(raw, "outcome", "type") == "continuous":
            yield Mistake(
                ("allocation", "objective"),
                f"{objective!r} needs a binary outcome. For a continuous one use 'power', "
                "'neyman' or 'equal'.",
            )
        # A wrong default here would steer people to the worse arm.
        elif peek(raw, "outcome", "better") is None:
            yield Mistake(
                ("outcome", "better"),
                f"{objective!r} favours the better arm, so say which outcome is good: "
                "'higher' if 1 is good, 'lower' if 0 is.",
            )
    published = peek(raw, "allocation", "method") == "published"
    if published and peek(raw, "analysis", "estimator") == "stage_adjusted":
        yield Mistake(
            ("analysis", "estimator"),
            "'stage_adjusted' needs allocation.method 'guarded'. Change that, or use 'pooled'.",
        )
