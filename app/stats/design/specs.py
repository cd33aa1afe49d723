"""A design's allocation and analysis."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import (
    MAX_ARMS,
    MAX_BLOCK_SIZE,
)
from app.common.requests.model import Input, hide_default, is_absent, is_empty
from app.common.requests.text import Name
from app.common.requests.values import WHOLE, BoundedNumber, Real
from app.stats.design.choices import MethodName, RuleName

FIXED_RATIO_OBJECTIVES = ("equal", "fixed")
USUAL_POWER = 0.9
"""A proposal or a size review aims at this power, unless it is given another."""

Extrapolation = Literal["conservative", "neutral", "optimistic"]
Spending = Literal["obrien_fleming", "pocock", "haybittle_peto"]
Alpha = Annotated[Real, Field(ge=1e-9, le=0.5)]
_ArmCount = Annotated[int, Field(strict=True, ge=2, le=MAX_ARMS), WHOLE]
RatioPart = Annotated[int, Field(strict=True, ge=1, le=1_000), WHOLE]
_BlockSize = Annotated[int, Field(strict=True, ge=2, le=MAX_BLOCK_SIZE), WHOLE]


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
        json_schema_extra=hide_default,
        description="`robust` is the one to choose, and a design that needs it gets it unasked. "
        "Any other gets `guarded`. `published` is the paper's two-arm method, and `guarded` is "
        "that with safeguards.",
    )
    look_ahead: Literal["full", "one_step"] = Field(
        "full", description="Plan all the stages left, or only the next."
    )
    extrapolation: Extrapolation = Field(
        "conservative",
        json_schema_extra=hide_default,
        description="What to assume of delays longer than the trial has yet run. The default is "
        "`neutral` under `robust`, and `conservative` under the other methods.",
    )
    min_probability: Real = Field(
        0.1,
        ge=0.01,
        le=0.5,
        json_schema_extra=hide_default,
        description="The least probability that a stage gives any arm. The default is 0.2 over the "
        "number of arms under `robust`, and 0.1 under the other methods.",
    )
    assignment: RuleName = Field(
        "coin",
        description="`balanced` keeps each stratum, site and baseline level near its target. "
        "`minimization` and `blocks` need the objective `equal` or `fixed`. `dbcd` is the two-arm "
        "methods' biased coin.",
    )
    max_variance: BoundedNumber | None = Field(
        None,
        gt=0,
        exclude_if=is_absent,
        description="For `failures`: the most that N times the effect's variance may be.",
    )
    keep_power: KeepPower | None = Field(None, exclude_if=is_absent)
    ratio: Annotated[dict[Name, RatioPart], Field(max_length=MAX_ARMS)] | None = Field(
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
        return self.objective not in FIXED_RATIO_OBJECTIVES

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
        "`pocock` stops sooner and costs more power. `haybittle_peto` asks for a z of 3 at each "
        "interim, and keeps the rest for the end."
    )
    planned_information: BoundedNumber | None = Field(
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
    futility_effect: BoundedNumber | None = Field(
        None,
        gt=0,
        exclude_if=is_absent,
        description="The size of the benefit that conditional power assumes for the outcomes to "
        "come. For a ratio, give the ratio itself. By default, the effect seen so far.",
    )
    drop_futile_arms: bool = Field(
        False,
        strict=True,
        exclude_if=is_empty,
        description="With several treatments: each interim names the arms that have no reason to "
        "go on, and a statistician confirms their drop. Their places are saved.",
    )


class AnalysisSpec(Input):
    """How the effect is estimated."""

    alpha: Alpha = Field(0.05, description="Two-sided.")
    estimator: Literal["pooled", "stage_adjusted", "regression"] = Field(
        "pooled",
        json_schema_extra=hide_default,
        description="`robust` always uses `regression`, and the other methods `pooled` by default. "
        "Under `guarded`, choose `stage_adjusted` if outcomes may drift over time.",
    )
    margin: BoundedNumber | None = Field(
        None,
        gt=0,
        exclude_if=is_absent,
        description="For non-inferiority: how much worse than the control an arm may be, on the "
        "measure's scale. For a ratio it is the worst acceptable ratio, such as 1.3.",
    )
    stopping: StoppingSpec | None = Field(None, exclude_if=is_absent)
    planned_arms: _ArmCount | None = Field(
        None,
        exclude_if=is_absent,
        description="The most arms that the trial may ever have, with the control and any that are "
        "dropped. An amendment can add arms up to it. A stopping rule keeps alpha for them all.",
    )
