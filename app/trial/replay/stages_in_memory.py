"""A trial's stages in a replay."""

from collections.abc import Sequence
from datetime import datetime

from app.stats.arrays import Chances
from app.stats.results.schemas import Look
from app.trial.history import History
from app.trial.interim import ClosedStage, InterimRecord
from app.trial.trail.verification import require


class StagesInMemory:
    """A `StageStore` that keeps only the latest interim whole, since each can take megabytes."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.latest_interim: InterimRecord | None = None

    def targets(self, stratum: int) -> Chances:
        return self._history.probabilities[-1][stratum]

    def probabilities(self) -> list[list[Chances]]:
        return self._history.probabilities

    def closing_times(self) -> list[datetime]:
        return [stage.closed_at for stage in self._history.stages]

    def looks(self) -> list[Look]:
        return self._history.looks

    def add_targets(self, stage: int, first_stratum: int, targets: Sequence[Chances]) -> None:
        is_new_stage = first_stratum == 0
        if not is_new_stage:
            self._history.probabilities[stage - 1] += targets
        elif targets:
            self._history.probabilities.append(list(targets))

    def replace_targets(self, targets: Sequence[Chances]) -> None:
        stages = self._history.probabilities
        has_same_shape = [len(new) for new in targets] == [len(old) for old in stages[-1]]
        stage_enrols = len(stages) == self._history.state.stage
        require(has_same_shape and stage_enrols, "its probabilities do not fit the stage")
        stages[-1] = list(targets)

    def add_interim(self, record: InterimRecord) -> None:
        self.latest_interim = record
        self._history.stages.append(ClosedStage.of(record.interim))
