"""Which REDCap record is which participant. A record that is linked is never randomized again."""

from typing import NamedTuple

from sqlalchemy import bindparam, delete, insert, select, update

from app.stats.design.outcome import PRIMARY
from app.storage.db.prepared import Prepared
from app.storage.db.tables import redcap_records
from app.storage.ledger.view import TrialView

_COLUMNS = redcap_records.c
_THIS_TRIAL = _COLUMNS.trial == bindparam("of_trial")
_THIS_RECORD = _THIS_TRIAL & (_COLUMNS.record == bindparam("of_record"))
_THIS_PARTICIPANT = _THIS_TRIAL & (_COLUMNS.participant == bindparam("of_participant"))

_LINK_OF_RECORD = Prepared(
    select(*_COLUMNS["participant", "had_outcome", "had_named_outcomes"]).where(_THIS_RECORD)
)
_RECORD_OF_PARTICIPANT = Prepared(select(_COLUMNS.record).where(_THIS_PARTICIPANT))
_ADD = Prepared(insert(redcap_records))
_NOTE_OUTCOMES = Prepared(
    update(redcap_records).where(_THIS_RECORD), ["had_outcome", "had_named_outcomes"]
)


class RecordLink(NamedTuple):
    participant: str
    outcomes_seen: set[str]
    """REDCap once had the outcomes of these names, so a blank there now means a removal."""


class RecordLinks:
    def __init__(self, view: TrialView) -> None:
        self._view = view
        self._trial = view.state.key

    def of_record(self, record: str) -> RecordLink | None:
        row = _LINK_OF_RECORD.first(self._view.connection, of_trial=self._trial, of_record=record)
        if row is None:
            return None
        participant, had_primary_outcome, names = row
        outcomes_seen = set(names or ())
        if had_primary_outcome:
            outcomes_seen.add(PRIMARY)
        return RecordLink(participant, outcomes_seen)

    def record_of(self, participant_id: str) -> str | None:
        row = _RECORD_OF_PARTICIPANT.first(
            self._view.connection, of_trial=self._trial, of_participant=participant_id
        )
        return str(row[0]) if row else None

    def participant_by_record(self) -> dict[str, str]:
        query = select(_COLUMNS.record, _COLUMNS.participant).where(_THIS_TRIAL)
        return dict(self._view.connection.execute(query, {"of_trial": self._trial}).all())

    def add(self, record: str, participant_id: str) -> None:
        row = {
            "trial": self._trial,
            "record": record,
            "participant": participant_id,
            "had_outcome": False,
            "had_named_outcomes": [],
        }
        _ADD.run(self._view.connection, [row])

    def note_outcomes(self, record: str, names: set[str]) -> None:
        """Remember that REDCap has had these outcomes in this record."""
        link = self.of_record(record)
        if link is None:
            return
        seen = link.outcomes_seen | names
        row = {
            "of_trial": self._trial,
            "of_record": record,
            "had_outcome": PRIMARY in seen,
            "had_named_outcomes": sorted(seen - {PRIMARY}),
        }
        _NOTE_OUTCOMES.run(self._view.connection, [row])

    def forget_all(self) -> None:
        statement = delete(redcap_records).where(_THIS_TRIAL)
        self._view.connection.execute(statement, {"of_trial": self._trial})
