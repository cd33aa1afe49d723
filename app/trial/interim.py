"""What is kept of a closed stage: its interim analysis in full, and a summary for reports."""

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


class InterimSoFar(Interim):
    """What is known of a stage that is still open. It has no look and no plan, and is not kept."""

    closed_at: datetime = Field(description="When the data were read. The stage did not close.")
    trigger: Literal["not_closed"] = "not_closed"


class InterimRecord(NamedTuple):
    """All that is stored when a stage closes."""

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
    """How many outcomes were known in each arm."""
    look: Look | None
    reasons: list[str]
    """Why each stratum got the probabilities that it did for the next stage."""

    @classmethod
    def of(cls, interim: StoredInterim) -> Self:
        return cls(
            trigger=interim.trigger,
            closed_at=interim.closed_at,
            observed={name: arm.observed for name, arm in interim.arms.items()},
            look=interim.stopping,
            reasons=[stratum.reason for stratum in interim.strata],
        )
