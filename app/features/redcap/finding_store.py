"""The stored findings of a trial. Each read of a record replaces its findings."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from sqlalchemy import ColumnElement, Row, bindparam, delete, func, insert, select, update

from app.common import clock
from app.features.redcap.finding import DIFFERENCES, FindingCode, FindingKind, RedcapFinding
from app.features.redcap.finding_wording import finding_words
from app.storage.db.tables import redcap_findings
from app.storage.ledger.view import TrialView
from app.trial.person import Person
from app.trial.trail.chain import Fields

_COLUMNS = redcap_findings.c
_OF_RECORD = select(redcap_findings).where(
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
    kept: bool
    """Someone has hidden it, or has chosen to keep Lagwise's value."""
    found_at: datetime
    finding: RedcapFinding
    released_words: str | None
    """Release 0.2.0 stored words and no facts. They serve until the record is next read."""

    @classmethod
    def of(cls, row: Row[*tuple[Any, ...]]) -> Self:
        ours, theirs = row.compared
        finding = RedcapFinding(row.code, row.facts or {}, ours, theirs, explanation=row.detail)
        return cls(
            id=row.id,
            record=row.record,
            participant=row.participant,
            site=row.site,
            kept=row.kept,
            found_at=row.found_at,
            finding=finding,
            released_words=row.detail if row.facts is None else None,
        )

    @property
    def words(self) -> str:
        return self.released_words or finding_words(self.finding)

    def stands_for(self, finding: RedcapFinding) -> bool:
        if finding.kind in DIFFERENCES:
            return self.id == finding.id_for(self.record)
        if self.finding.code != finding.code:
            return False
        if self.released_words is None:
            return self.finding.facts == finding.facts
        if finding.code == "refused":
            return finding.explanation in self.released_words
        return all(repr(text) in self.released_words for text in _quoted(finding.facts))


def _quoted(facts: Fields) -> list[str]:
    texts = []
    for name in _QUOTED_FACTS:
        value = facts.get(name, [])
        texts += value if isinstance(value, list) else [value]
    return texts


class FindingStore:
    def __init__(self, view: TrialView) -> None:
        self._view = view
        self._own = _COLUMNS.trial == view.state.key

    def were_kept(self, record: str, findings: Sequence[RedcapFinding]) -> bool:
        kept = [stored for stored in self._of(record) if stored.kept]
        return all(any(stored.stands_for(finding) for stored in kept) for finding in findings)

    def has_any(self, record: str, *codes: FindingCode) -> bool:
        """Say whether the record has a finding with one of these codes, hidden or not."""
        return any(stored.finding.code in codes for stored in self._of(record))

    def replace(
        self,
        record: str,
        findings: Sequence[RedcapFinding],
        person: Person | None,
        site: str | None,
    ) -> None:
        """One that still stands keeps its id and its date, and stays hidden if it was."""
        unclaimed = self._of(record)
        if not (unclaimed or findings):
            return
        rows = []
        for new_id, finding in {x.id_for(record): x for x in findings}.items():
            row = self._new_row(record, new_id, finding)
            row["participant"] = person.id if person else None
            row["site"] = person.current_site if person else site
            if earlier := next((x for x in unclaimed if x.stands_for(finding)), None):
                unclaimed.remove(earlier)
                row |= {"id": earlier.id, "kept": earlier.kept, "found_at": earlier.found_at}
            rows.append(row)
        connection = self._view.connection
        connection.execute(delete(redcap_findings).where(self._own, _COLUMNS.record == record))
        if rows:
            connection.execute(insert(redcap_findings), rows)

    def records(self, *, kind: FindingKind | None = None, kept_too: bool = False) -> list[str]:
        query = select(_COLUMNS.record).where(self._own).distinct()
        if kind:
            query = query.where(_COLUMNS.kind == kind)
        if not kept_too:
            query = query.where(~_COLUMNS.kept)
        return list(self._view.connection.scalars(query.order_by(_COLUMNS.record)))

    def open(self, *conditions: ColumnElement[bool], limit: int) -> list[StoredFinding]:
        query = select(redcap_findings).where(*self._visible(), *conditions)
        rows = self._view.connection.execute(query.order_by(_COLUMNS.id).limit(limit))
        return [StoredFinding.of(row) for row in rows]

    def count(self) -> int:
        return self._view.connection.scalar(select(func.count()).where(*self._visible())) or 0

    def count_records_without_site(self) -> int:
        """Count the records with an open finding that no site's own staff can see."""
        if not self._view.state.sites:
            return 0
        unplaced = self._own, ~_COLUMNS.kept, _COLUMNS.site.is_(None)
        query = select(func.count(_COLUMNS.record.distinct())).where(*unplaced)
        return self._view.connection.scalar(query) or 0

    def close(self, finding_id: str, *, kept: bool) -> None:
        same = self._own, _COLUMNS.id == finding_id
        if kept:
            self._view.connection.execute(update(redcap_findings).where(*same).values(kept=True))
        else:
            self._view.connection.execute(delete(redcap_findings).where(*same))

    def forget_all(self) -> None:
        self._view.connection.execute(delete(redcap_findings).where(self._own))

    def _new_row(self, record: str, finding_id: str, finding: RedcapFinding) -> Fields:
        return {
            "trial": self._view.state.key,
            "record": record,
            "id": finding_id,
            "kind": finding.kind,
            "code": finding.code,
            "facts": finding.facts,
            "compared": [finding.ours, finding.theirs],
            "detail": finding.explanation,
            "kept": False,
            "found_at": clock.now(),
        }

    def _visible(self) -> tuple[ColumnElement[bool], ...]:
        return self._own, ~_COLUMNS.kept, self._view.at_own_sites(_COLUMNS.site)

    def _of(self, record: str) -> list[StoredFinding]:
        rows = self._view.connection.execute(
            _OF_RECORD, {"trial": self._view.state.key, "record": record}
        )
        return [StoredFinding.of(row) for row in rows]
