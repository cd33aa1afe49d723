"""The analyses that stand beside the main one: secondary outcomes, and per protocol."""

from typing import Literal

from pydantic import BaseModel, Field

from app.stats.core.schemas import EffectEstimate, Note
from app.stats.results.measure_schemas import ArmSummary
from app.stats.results.survival_schemas import LogRankTest


class SecondaryResult(BaseModel):
    """One secondary or safety outcome, with no allowance for looks."""

    safety: bool
    adjusted_for_number_of_outcomes: Literal[False] = Field(
        default=False,
        description="Among many outcomes, some p-values are small by chance alone.",
    )
    effects: list[EffectEstimate]
    other_measures: list[EffectEstimate]
    log_rank: list[LogRankTest]
    arms: dict[str, ArmSummary]
    with_event: dict[str, int] | None = Field(
        description="By arm, the people with a 1, or with any event. Null for a number or a scale."
    )
    notes: list[Note]


class PerProtocol(BaseModel):
    """The main analysis without those whom a deviation excludes, with no allowance for looks.

    Leaving people out after randomization can bias it either way.
    """

    effects: list[EffectEstimate]
    excluded: dict[str, int] = Field(description="By arm.")
    observed: dict[str, int] = Field(description="By arm, the outcomes of those who are left.")
