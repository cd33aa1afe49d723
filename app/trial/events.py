"""The events of a trial, and who has asked to be told of them."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from app.common.permissions import Permission

EventType = Literal[
    "participant.enrolled",
    "participant.unblinded",
    "stage.closed",
    "stopping.recommended",
    "trial.amended",
    "stock.low",
    "trial.completed",
    "redcap.failed",
    "planned_events.reached",
    "outcome.recorded",
    "outcome.corrected",
    "participant.corrected",
    "participant.withdrawn",
]


SubscriptionKind = Literal["webhook", "email"]


# The one event that hints at results. Even that it exists is for statisticians alone.
RECOMMENDATION: EventType = "stopping.recommended"


# What someone must be allowed to read before they are told of these.
RESTRICTED_EVENTS: dict[str, Permission] = {
    RECOMMENDATION: Permission.READ_RESULTS,
    "stock.low": Permission.READ_STOCK,
    # Where events are reported at once, that someone has an outcome hints at what it is.
    "outcome.recorded": Permission.HEAR_OF_OUTCOMES,
    "outcome.corrected": Permission.HEAR_OF_OUTCOMES,
}


@dataclass
class Subscription:
    """A webhook or an email address that is told of events. Each field is a column of its row."""

    trial: str
    id: str
    kind: SubscriptionKind
    target: str = field(repr=False)
    secret: str | None = field(repr=False)
    events: list[EventType]
    sites: list[str] | None
    created_by: str
    created_at: datetime
    stock_warnings: dict[str, list[int]]
    """For each site, this has the stage and the shortage that the subscriber was last told of."""
    failures: int

    def covers_site(self, site: str | None) -> bool:
        return self.sites is None or site in self.sites
