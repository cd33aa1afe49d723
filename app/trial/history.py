"""A whole trial as reports read it: from the tables, or from a replay of its trail."""

from dataclasses import dataclass, field

from app.stats.arrays import Chances
from app.stats.results.schemas import Look
from app.trial.interim import ClosedStage
from app.trial.person import Person
from app.trial.screening import ScreeningCounts
from app.trial.state import TrialState


@dataclass
class History:
    state: TrialState
    people: list[Person]
    """They are in order of enrolment."""
    probabilities: list[list[Chances]]
    """They are by stage and then stratum, for each enrolling stage that has opened."""
    stages: list[ClosedStage]
    screening: dict[str, ScreeningCounts] = field(default_factory=dict)
    """The counts of each site that has sent any."""

    @property
    def looks(self) -> list[Look]:
        return [stage.look for stage in self.stages if stage.look]
