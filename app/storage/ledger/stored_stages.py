"""A trial's stages in the database: the probabilities of each, and the interims."""

from collections.abc import Sequence
from datetime import datetime

from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, bindparam, insert, select, update

from app.stats.arrays import Chances
from app.stats.results.schemas import Look
from app.storage.db.prepared import Prepared
from app.storage.db.tables import allocations, interims
from app.trial.draw import from_columns, to_columns
from app.trial.interim import InterimRecord, StoredInterim
from app.trial.interim_inputs import inputs_to_store
from app.trial.state import TrialState

# Enrolments share a transaction, and to read this many strata costs less than a second query.
_STRATA_AT_ONCE = 32

_TARGETS = select(allocations.c.stage, allocations.c.probability, allocations.c.chances).where(
    allocations.c.trial == bindparam("trial")
)
_TARGETS_OF_SOME_STRATA = Prepared(
    select(allocations.c.stratum, allocations.c.probability, allocations.c.chances).where(
        allocations.c.trial == bindparam("trial"),
        allocations.c.stage == bindparam("stage"),
        allocations.c.stratum.between(bindparam("first"), bindparam("last")),
    )
)
_ADD_TARGETS = Prepared(insert(allocations))
_SAVE_TARGETS = Prepared(
    update(allocations).where(
        allocations.c.trial == bindparam("of_trial"),
        allocations.c.stage == bindparam("of_stage"),
        allocations.c.stratum == bindparam("of_stratum"),
    ),
    ["probability", "chances"],
)


class StoredStages:
    """It meets `StageStore`, for one transaction."""

    def __init__(self, connection: Connection, state: TrialState) -> None:
        self._connection = connection
        self._state = state
        self._targets: dict[tuple[int, int], Chances] = {}
        """Those that have been read, by stage and stratum."""

    def targets(self, stratum: int) -> Chances:
        stage = self._state.stage
        if (stage, stratum) not in self._targets:
            self._read_targets_around(stage, stratum)
        assert (stage, stratum) in self._targets, "an enrolling stage has a row for each stratum"
        return self._targets[stage, stratum]

    def probabilities(self, first_stage: int = 1) -> list[list[Chances]]:
        query = _TARGETS.where(allocations.c.stage >= first_stage)
        query = query.order_by(allocations.c.stage, allocations.c.stratum)
        rows = self._connection.execute(query, {"trial": self._state.key})
        by_stage: dict[int, list[Chances]] = {}
        for stage, probability, chances in rows:
            by_stage.setdefault(stage, []).append(from_columns(probability, chances))
        return list(by_stage.values())

    def interim_texts(self, column: str, *conditions: ColumnElement[bool]) -> list[str]:
        """Give one column of the interims that meet the conditions, in the order of the stages."""
        query = select(interims.c[column]).where(interims.c.trial == self._state.key, *conditions)
        return list(self._connection.scalars(query.order_by(interims.c.stage)))

    def interim_text(self, column: str, stage: int) -> str:
        [text] = self.interim_texts(column, interims.c.stage == stage)
        return text

    def interim(self, stage: int) -> StoredInterim:
        return StoredInterim.model_validate_json(self.interim_text("result", stage))

    def closing_times(self) -> list[datetime]:
        times = []
        for stage in range(1, self._state.stage):
            interim = from_json(self.interim_text("result", stage))
            times.append(datetime.fromisoformat(interim["closed_at"]))
        return times

    def looks(self) -> list[Look]:
        texts = self.interim_texts("look", interims.c.look.is_not(None))
        return [Look.model_validate_json(text) for text in texts]

    def add_targets(self, stage: int, first_stratum: int, targets: Sequence[Chances]) -> None:
        rows = []
        for stratum, chances in enumerate(targets, first_stratum):
            place = {"trial": self._state.key, "stage": stage, "stratum": stratum}
            rows.append(place | _target_columns(chances))
        _ADD_TARGETS.run(self._connection, rows)

    def replace_targets(self, targets: Sequence[Chances]) -> None:
        stage = self._state.stage
        rows = []
        for stratum, chances in enumerate(targets):
            place = {"of_trial": self._state.key, "of_stage": stage, "of_stratum": stratum}
            rows.append(place | _target_columns(chances))
        _SAVE_TARGETS.run(self._connection, rows)
        self._targets = {}

    def add_interim(self, record: InterimRecord) -> None:
        look = record.interim.stopping
        row = {
            "trial": self._state.key,
            "stage": self._state.stage,
            "look": look.model_dump_json() if look else None,
            "result": record.text,
            "inputs": inputs_to_store(record.inputs),
        }
        self._connection.execute(insert(interims), row)

    def _read_targets_around(self, stage: int, wanted_stratum: int) -> None:
        """Read this stratum's targets, and those of the strata that are numbered near it."""
        first = wanted_stratum - wanted_stratum % _STRATA_AT_ONCE
        rows = _TARGETS_OF_SOME_STRATA.rows(
            self._connection,
            trial=self._state.key,
            stage=stage,
            first=first,
            last=first + _STRATA_AT_ONCE - 1,
        )
        for stratum, probability, chances in rows:
            self._targets[stage, stratum] = from_columns(probability, chances)


def _target_columns(targets: Chances) -> dict[str, object]:
    probability, chances = to_columns(targets)
    return {"probability": probability, "chances": chances}
