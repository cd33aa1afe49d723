"""The stored findings of a trial. Each read of a record replaces its findings.

A finding is open until someone takes REDCap's value, which deletes it, or dismisses it, which
messages call hiding it. One that is dismissed stays in the table, marked as `kept`, so that the
next read does not raise it again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from sqlalchemy import ColumnElement, Row, bindparam, delete, func, insert, select, update

from app.common import clock
from app.features.redcap.finding import DIFFERENCES, FindingCode, FindingKind, RedcapFinding
from app.features.redcap.finding_wording import finding_words
from app.stats.design.design import Design
from app.storage.db.tables import redcap_findings
from app.storage.ledger.view import TrialView
from app.trial.person import Person
from app.trial.trail.chain import Fields

_COLUMNS = redcap_findings.c
_FINDINGS_OF_RECORD = select(redcap_findings).where(
    _COLUMNS.trial == bindparam("trial"), _COLUMNS.record == bindparam("record")
)
# The facts that release 0.2.0 quoted in a finding's words.
_QUOTED_FACTS = ("field", "value", "record", "id", "fields", "forms", "ids")


@dataclass(frozen=True)
class StoredFinding:
    id: str
    record: str
    participant: str | None
    site: str | None
    dismissed: bool
    """Someone has hidden it, or has chosen to keep Lagwise's value."""
    found_at: datetime
    finding: RedcapFinding
    legacy_words: str | None
    """Release 0.2.0 stored words and no facts. They serve until the record is next read."""

    @classmethod
    def from_row(cls, row: Row[*tuple[Any, ...]]) -> Self:
        ours, theirs = row.compared
        facts = dict(row.facts or {})
        outcome = facts.pop("outcome", None)
        finding = RedcapFinding(
            row.code, facts=facts, ours=ours, theirs=theirs, explanation=row.detail, outcome=outcome
        )
        return cls(
            id=row.id,
            record=row.record,
            participant=row.participant,
            site=row.site,
            dismissed=row.kept,
            found_at=row.found_at,
            finding=finding,
            legacy_words=row.detail if row.facts is None else None,
        )

    def words(self, design: Design) -> str:
        return self.legacy_words or finding_words(self.finding, design)

    def stands_for(self, finding: RedcapFinding) -> bool:
        """Say whether a finding that has just been made is this one again."""
        if self.finding.outcome_name != finding.outcome_name:
            return False
        if self.dismissed and finding.offers_a_report:
            # A report that was declined stays so, though later ones move Lagwise's value on.
            return (self.finding.code, self.finding.theirs) == (finding.code, finding.theirs)
        if finding.kind in DIFFERENCES:
            return self.id == finding.id_for(self.record)
        if self.finding.code != finding.code:
            return False
        if self.legacy_words is None:
            return self.finding.facts == finding.facts
        # With no stored facts to compare, look for the new ones in the stored words.
        if finding.code == "refused":
            return finding.explanation in self.legacy_words
        return all(repr(text) in self.legacy_words for text in _quoted_facts(finding.facts))


def _quoted_facts(facts: Fields) -> list[str]:
    texts = []
    for name in _QUOTED_FACTS:
        value = facts.get(name, [])
        if isinstance(value, list):
            texts += value
        else:
            texts.append(value)
    return texts


def _find_stored(
    finding: RedcapFinding, candidates: Sequence[StoredFinding]
) -> StoredFinding | None:
    for stored in candidates:
        if stored.stands_for(finding):
            return stored
    return None


class FindingStore:
    def __init__(self, view: TrialView) -> None:
        self._view = view
        self._this_trial = _COLUMNS.trial == view.state.key

    def were_dismissed(self, record: str, findings: Sequence[RedcapFinding]) -> bool:
        """Say whether each of these findings, if there are any, has been dismissed."""
        dismissed = [stored for stored in self._of_record(record) if stored.dismissed]
        return all(_find_stored(finding, dismissed) is not None for finding in findings)

    def has_any(self, record: str, *codes: FindingCode) -> bool:
        """Say whether the record has a finding with one of these codes, dismissed or not."""
        return any(stored.finding.code in codes for stored in self._of_record(record))

    def replace(
        self,
        record: str,
        findings: Sequence[RedcapFinding],
        *,
        person: Person | None,
        site: str | None,
    ) -> None:
        """Store these as the record's findings, at its participant's site or else at `site`.

        One that still stands keeps its id and its date, and stays dismissed if it was.
        """
        unclaimed = self._of_record(record)
        if not (unclaimed or findings):
            return
        distinct = {finding.id_for(record): finding for finding in findings}
        rows = []
        for new_id, finding in distinct.items():
            row = self._new_row(record, new_id, finding)
            row["participant"] = person.id if person else None
            row["site"] = person.current_site if person else site
            if earlier := _find_stored(finding, unclaimed):
                unclaimed.remove(earlier)
                row |= {"id": earlier.id, "kept": earlier.dismissed, "found_at": earlier.found_at}
            rows.append(row)
        connection = self._view.connection
        connection.execute(
            delete(redcap_findings).where(self._this_trial, _COLUMNS.record == record)
        )
        if rows:
            connection.execute(insert(redcap_findings), rows)

    def records(self, *, kind: FindingKind | None = None, dismissed_too: bool = False) -> list[str]:
        """List the records that have findings, at any site."""
        query = select(_COLUMNS.record).where(self._this_trial).distinct()
        if kind:
            query = query.where(_COLUMNS.kind == kind)
        if not dismissed_too:
            query = query.where(~_COLUMNS.kept)
        return list(self._view.connection.scalars(query.order_by(_COLUMNS.record)))

    def list_open(self, condition: ColumnElement[bool], *, limit: int) -> list[StoredFinding]:
        """List the open findings at the caller's sites that meet the condition, by their ids."""
        query = select(redcap_findings).where(self._is_open_to_caller(), condition)
        rows = self._view.connection.execute(query.order_by(_COLUMNS.id).limit(limit))
        return [StoredFinding.from_row(row) for row in rows]

    def count_open(self) -> int:
        """Count the open findings at the caller's sites."""
        query = select(func.count()).where(self._is_open_to_caller())
        return self._view.connection.scalar(query) or 0

    def count_records_without_site(self) -> int:
        """Count the records with an open finding that no site's own staff can see."""
        if not self._view.state.sites:
            return 0
        query = select(func.count(_COLUMNS.record.distinct())).where(
            self._this_trial, ~_COLUMNS.kept, _COLUMNS.site.is_(None)
        )
        return self._view.connection.scalar(query) or 0

    def dismiss(self, finding_id: str) -> None:
        statement = update(redcap_findings).where(self._this_trial, _COLUMNS.id == finding_id)
        self._view.connection.execute(statement.values(kept=True))

    def forget(self, finding_id: str) -> None:
        statement = delete(redcap_findings).where(self._this_trial, _COLUMNS.id == finding_id)
        self._view.connection.execute(statement)

    def forget_all(self) -> None:
        self._view.connection.execute(delete(redcap_findings).where(self._this_trial))

    def _new_row(self, record: str, finding_id: str, finding: RedcapFinding) -> Fields:
        facts = dict(finding.facts)
        if finding.outcome is not None:
            facts["outcome"] = finding.outcome
        return {
            "trial": self._view.state.key,
            "record": record,
            "id": finding_id,
            "kind": finding.kind,
            "code": finding.code,
            "facts": facts,
            "compared": [finding.ours, finding.theirs],
            "detail": finding.explanation,
            "kept": False,
            "found_at": clock.now(),
        }

    def _is_open_to_caller(self) -> ColumnElement[bool]:
        return self._this_trial & ~_COLUMNS.kept & self._view.at_own_sites(_COLUMNS.site)

    def _of_record(self, record: str) -> list[StoredFinding]:
        rows = self._view.connection.execute(
            _FINDINGS_OF_RECORD, {"trial": self._view.state.key, "record": record}
        )
        return [StoredFinding.from_row(row) for row in rows]
