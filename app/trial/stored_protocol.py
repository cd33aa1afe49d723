"""A protocol as it is stored, which no rule for new input may ever make unreadable.

Only ever loosen these models. A field that is added needs a default that means what was meant
without it. The bounds are those of the format: a forged bundle must not exhaust a verifier.
"""

from collections.abc import Mapping
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from app.stats.design.design import Design
from app.stats.design.outcome import SecondarySpec
from app.stats.outcomes.registry import OUTCOME_TYPES
from app.trial.protocol import Protocol

# These are apart from the limits on requests, which may grow stricter.
_MOST_STRATA = 512
_MOST_STAGES = 60
_MOST_ARMS = 8
_LARGEST_RATIO_PART = 1_000
_MOST_VARIABLES = 20
_MOST_LEVELS = 500
_MOST_READOUTS = 8
_MOST_SECONDARY = 30
_MOST_DAYS = 36_500


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Readout(_Stored):
    due_after_days: int | None = Field(None, ge=0, le=_MOST_DAYS)
    counts_after_days: int | None = Field(None, ge=0, le=_MOST_DAYS)
    name: str | None = None
    type: Literal["continuous", "binary", "ordinal"] | None = None
    better: Literal["lower", "higher"] | None = None
    levels: list[str] | None = Field(None, max_length=_MOST_LEVELS)
    min: float | None = None
    max: float | None = None
    unit: str | None = None


class _Outcome(_Stored):
    type: Literal["continuous", "binary", "ordinal", "count", "time_to_event", "none"]
    better: Literal["lower", "higher", "longer", "shorter"]
    measure: str | None = None
    levels: list[str] | None = Field(None, max_length=_MOST_LEVELS)
    min: float | None = None
    max: float | None = None
    name: str | None = None
    unit: str | None = None
    due_after_days: int | None = Field(None, ge=0, le=_MOST_DAYS)
    counts_after_days: int | None = Field(None, ge=0, le=_MOST_DAYS)
    horizon_days: int | None = Field(None, ge=1, le=_MOST_DAYS)
    planned_events: int | None = Field(None, ge=1)
    follow_up: Literal["last_contact", "until_told"] | None = None
    contact_every_days: int | None = Field(None, ge=1, le=_MOST_DAYS)
    if_missing: float | str | None = None
    readouts: dict[str, _Readout] = Field(default_factory=dict, max_length=_MOST_READOUTS)

    @model_validator(mode="after")
    def _has_a_known_measure(self) -> Self:
        if OUTCOME_TYPES[self.type].measure_named(self.measure) is None:
            raise ValueError("This release has no such measure.")
        return self


class _Secondary(_Outcome):
    safety: bool = False


class _KeepPower(_Stored):
    effect: float
    power: float


class _Allocation(_Stored):
    objective: Literal["power", "failures", "neyman", "ethical", "equal", "fixed"]
    method: str
    look_ahead: Literal["full", "one_step"]
    extrapolation: Literal["conservative", "neutral", "optimistic"]
    min_probability: float = Field(gt=0, le=0.5)
    assignment: str
    max_variance: float | None = None
    keep_power: _KeepPower | None = None
    ratio: dict[str, Annotated[int, Field(ge=1, le=_LARGEST_RATIO_PART)]] | None = None
    preference: float | None = None
    block_sizes: list[int] | None = None


class _Stopping(_Stored):
    spending: Literal["obrien_fleming", "pocock", "haybittle_peto"]
    planned_information: float | None = None
    futility_power: float
    futility_from: float
    futility_effect: float | None = None
    drop_futile_arms: bool = False


class _Analysis(_Stored):
    alpha: float = Field(gt=0, le=0.5)
    estimator: Literal["pooled", "stage_adjusted", "regression"]
    margin: float | None = None
    stopping: _Stopping | None = None
    planned_arms: int | None = Field(None, ge=2, le=_MOST_ARMS)


class _Variable(_Stored):
    levels: list[str] | None = None
    type: Literal["number", "site"] | None = None
    min: float | None = None
    max: float | None = None


class _Design(_Stored):
    arms: list[str] = Field(min_length=2, max_length=_MOST_ARMS)
    arm_labels: dict[str, str] = Field(default_factory=dict)
    factors: dict[str, list[str]]
    baseline: dict[str, _Variable] = Field(default_factory=dict, max_length=_MOST_VARIABLES)
    outcome: _Outcome
    stages: list[int] = Field(min_length=1)
    follow_up_stages: int = Field(ge=0)
    allocation: _Allocation
    analysis: _Analysis
    dropped_after: dict[str, int] = Field(default_factory=dict)
    added_after: dict[str, int] = Field(default_factory=dict)
    secondary: dict[str, _Secondary] = Field(default_factory=dict, max_length=_MOST_SECONDARY)

    @model_validator(mode="after")
    def _within_the_format(self) -> Self:
        strata = prod(len(factor_levels) for factor_levels in self.factors.values())
        levels = sum(len(variable.levels or ()) for variable in self.baseline.values())
        horizon = len(self.stages) + self.follow_up_stages
        if strata > _MOST_STRATA or horizon > _MOST_STAGES or levels > _MOST_LEVELS:
            raise ValueError("No release has stored a design this large.")
        return self


class _Protocol(_Stored):
    id: str
    title: str | None
    design: _Design
    stage_close: Literal["when_full", "manual", "calendar"]
    stage_ends: list[AwareDatetime] | None
    sites: list[str]
    blinded: bool
    practice: bool
    recruitment_per_month: float | None = Field(None, gt=0)
    eligibility: dict[str, str] = Field(default_factory=dict)
    id_format: str | None = None
    kits: bool = False


def read_stored_protocol(fields: Mapping[str, Any]) -> Protocol:
    return Protocol.from_stored(_Protocol.model_validate(fields).model_dump())


def read_stored_design(fields: Mapping[str, Any]) -> Design:
    return Design.from_stored(_Design.model_validate(fields).model_dump())


def read_stored_secondary(fields: object) -> SecondarySpec:
    """Read a secondary outcome that an amendment has added."""
    if isinstance(fields, SecondarySpec):
        return fields
    return SecondarySpec.from_stored(_Secondary.model_validate(fields).model_dump())
