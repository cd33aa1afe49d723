"""Which REDCap record is which participant. A record that is linked is never randomized again."""

from typing import NamedTuple

from sqlalchemy import bindparam, delete, insert, select, update

from app.common import clock
from app.stats.design.outcome import PRIMARY
from app.storage.db.prepared import Prepared
from app.storage.db.tables import redcap_findings, redcap_records
from app.storage.ledger.view import TrialView

_COLUMNS = redcap_records.c
_THIS_TRIAL = _COLUMNS.trial == bindparam("of_trial")
_THIS_RECORD = _THIS_TRIAL & (_COLUMNS.record == bindparam("of_record"))
_THIS_PARTICIPANT = _THIS_TRIAL & (_COLUMNS.participant == bindparam("of_participant"))

_LINK_OF_RECORD = Prepared(select(_COLUMNS.participant, _COLUMNS.had_outcome).where(_THIS_RECORD))
_RECORD_OF_PARTICIPANT = Prepared(select(_COLUMNS.record).where(_THIS_PARTICIPANT))
_ADD = Prepared(insert(redcap_records))
_NOTE_OUTCOME = Prepared(update(redcap_records).where(_THIS_RECORD), ["had_outcome"])

OUTCOMES_SEEN = "outcomes-seen"
"""The id and kind of a row of `redcap_findings` that is no finding.

The column `had_outcome` speaks only of the primary outcome, so this row lists a record's others.
"""
_FINDINGS = redcap_findings.c
_SEEN_IN_THIS_TRIAL = (_FINDINGS.trial == bindparam("of_trial")) & (_FINDINGS.id == OUTCOMES_SEEN)
_SEEN_IN_THIS_RECORD = _SEEN_IN_THIS_TRIAL & (_FINDINGS.record == bindparam("of_record"))
_OUTCOMES_SEEN_IN_RECORD = select(_FINDINGS.facts).where(_SEEN_IN_THIS_RECORD)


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
        participant, had_primary_outcome = row
        outcomes_seen = self._named_outcomes_seen(record)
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
        }
        _ADD.run(self._view.connection, [row])

    def note_outcomes(self, record: str, names: set[str]) -> None:
        """Remember that REDCap has had these outcomes in this record."""
        connection = self._view.connection
        this_record = {"of_trial": self._trial, "of_record": record}
        if PRIMARY in names:
            _NOTE_OUTCOME.run(connection, [this_record | {"had_outcome": True}])
        named = names - {PRIMARY}
        if not named:
            return
        named |= self._named_outcomes_seen(record)
        row = {
            "trial": self._trial,
            "record": record,
            "id": OUTCOMES_SEEN,
            "kind": OUTCOMES_SEEN,
            "facts": {"outcomes": sorted(named)},
            "detail": "",
            "compared": [None, None],
            "kept": True,
            "found_at": clock.now(),
        }
        connection.execute(delete(redcap_findings).where(_SEEN_IN_THIS_RECORD), this_record)
        connection.execute(insert(redcap_findings), row)

    def forget_all(self) -> None:
        this_trial = {"of_trial": self._trial}
        self._view.connection.execute(delete(redcap_records).where(_THIS_TRIAL), this_trial)
        self._view.connection.execute(
            delete(redcap_findings).where(_SEEN_IN_THIS_TRIAL), this_trial
        )

    def _named_outcomes_seen(self, record: str) -> set[str]:
        if not self._view.state.design.named_outcomes:
            return set()
        this_record = {"of_trial": self._trial, "of_record": record}
        facts = self._view.connection.scalar(_OUTCOMES_SEEN_IN_RECORD, this_record)
        return set(facts["outcomes"]) if facts else set()
