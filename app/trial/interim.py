"""What is kept of a closed stage."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple, Self

from pydantic import Field

from app.stats.results.schemas import Interim, Look
from app.trial.trail.chain import Fields

Trigger = Literal["when_full", "manual", "calendar", "import", "recovery", "amendment"]


class StoredInterim(Interim):
    """What was known when a stage closed, and the plan made from it. It never changes."""

    closed_at: datetime
    trigger: Trigger = Field(description="What closed the stage.")


class InterimRecord(NamedTuple):
    interim: StoredInterim
    text: str
    """The interim as it is stored and sent."""
    inputs: Fields
    """What it was computed from, with numpy's arrays among them."""


@dataclass(frozen=True)
class ClosedStage:
    """The little that reports need of each interim, so that they never hold them all at once."""

    trigger: Trigger
    closed_at: datetime
    observed: dict[str, int]
    """The outcomes known, by arm."""
    look: Look | None
    reasons: list[str]
    """For each stratum's next probabilities."""

    @classmethod
    def of(cls, interim: StoredInterim) -> Self:
        observed = {name: arm.observed for name, arm in interim.arms.items()}
        reasons = [each.reason for each in interim.strata]
        return cls(interim.trigger, interim.closed_at, observed, interim.stopping, reasons)
