"""Which record is which participant. A record that is tied is never randomized again."""

from typing import NamedTuple

from sqlalchemy import bindparam, delete, insert, select, update

from app.storage.db.prepared import Prepared
from app.storage.db.tables import redcap_records
from app.storage.ledger.view import TrialView

_OWN = redcap_records.c.trial == bindparam("of_trial")
_THIS = _OWN, redcap_records.c.record == bindparam("of_record")
_OF_RECORD = Prepared(select(*redcap_records.c["participant", "had_outcome"]).where(*_THIS))
_OF_PARTICIPANT = Prepared(
    select(redcap_records.c.record).where(_OWN, redcap_records.c.participant == bindparam("who"))
)
_ADD = Prepared(insert(redcap_records))
_NOTE_OUTCOME = Prepared(update(redcap_records).where(*_THIS), ["had_outcome"])


class Tie(NamedTuple):
    participant: str
    had_outcome: bool
    """REDCap once had their outcome, so that a blank there now means that it was removed."""


class RecordLinks:
    def __init__(self, view: TrialView) -> None:
        self._view, self._trial = view, view.state.key

    def of_record(self, record: str) -> Tie | None:
        row = _OF_RECORD.first(self._view.connection, of_trial=self._trial, of_record=record)
        return Tie(*row) if row else None

    def record_of(self, participant_id: str) -> str | None:
        row = _OF_PARTICIPANT.first(self._view.connection, of_trial=self._trial, who=participant_id)
        return str(row[0]) if row else None

    def all(self) -> dict[str, str]:
        """Each record's participant."""
        query = select(*redcap_records.c["record", "participant"]).where(_OWN)
        return dict(self._view.connection.execute(query, {"of_trial": self._trial}).all())

    def add(self, record: str, participant_id: str) -> None:
        row = {"trial": self._trial, "record": record, "participant": participant_id}
        _ADD.run(self._view.connection, [{**row, "had_outcome": False}])

    def note_outcome(self, record: str) -> None:
        row = {"of_trial": self._trial, "of_record": record, "had_outcome": True}
        _NOTE_OUTCOME.run(self._view.connection, [row])

    def forget_all(self) -> None:
        self._view.connection.execute(delete(redcap_records).where(_OWN), {"of_trial": self._trial})
