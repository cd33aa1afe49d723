"""A trial that lives in memory alone, where a replay applies the changes on an audit trail."""

from datetime import datetime

from app.trial.assigning import RuleUpdate
from app.trial.history import History
from app.trial.replay.kits_in_memory import KitsInMemory
from app.trial.replay.people_in_memory import PeopleInMemory
from app.trial.replay.rule_replay import RuleReplay
from app.trial.replay.screening_in_memory import ScreeningInMemory
from app.trial.replay.stages_in_memory import StagesInMemory
from app.trial.since_restore import PauseWatch
from app.trial.state import TrialState


class TrialInMemory:
    """A `TrialStore` with no database behind it."""

    def __init__(self, state: TrialState) -> None:
        self.state = state
        self.now: datetime = state.created_at
        self.history = History(state, people=[], probabilities=[], stages=[])
        self.people = PeopleInMemory(state, self.history.people)
        self.stages = StagesInMemory(self.history)
        self.kits = KitsInMemory()
        self.screening = ScreeningInMemory(self.history.screening)
        self.rule_replay = RuleReplay()
        self.pause = PauseWatch()
        self.documents: dict[str, str] = {}

    def remember(self, update: RuleUpdate) -> None:
        """Queue the update, for `RuleReplay` to take in and check with many others."""
        entry_number = self.state.trail_length + 1
        self.rule_replay.waiting.append((entry_number, self.state.rule, update))

    def since_restore(self) -> PauseWatch:
        return self.pause

    def add_document(self, kind: str, content: str) -> None:
        self.documents[kind] = content
