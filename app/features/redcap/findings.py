"""What people must look at. Each read of a record replaces its findings."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Row, bindparam, delete, func, insert, select, update

from app.common import clock
from app.features.redcap.differences import Found
from app.features.redcap.schemas import FindingKind
from app.storage.db.prepared import Prepared
from app.storage.db.tables import redcap_findings
from app.storage.ledger.person import Person
from app.storage.ledger.view import TrialView

_COLUMNS = redcap_findings.c
_OF_RECORD = Prepared(
    select(*_COLUMNS["id", "kept"]).where(
        _COLUMNS.trial == bindparam("trial"), _COLUMNS.record == bindparam("record")
    )
)


class FindingStore:
    def __init__(self, view: TrialView) -> None:
        self._view, self._own = view, _COLUMNS.trial == view.state.key

    def were_kept(self, record: str, findings: Sequence[Found]) -> bool:
        kept = {finding for finding, is_kept in self._of(record) if is_kept}
        return all(found.id_for(record) in kept for found in findings)

    def has_any(self, record: str, findings: Sequence[Found]) -> bool:
        """Hidden or not."""
        stored = {finding for finding, _ in self._of(record)}
        return any(found.id_for(record) in stored for found in findings)

    def replace(
        self, record: str, findings: Sequence[Found], person: Person | None, site: str | None
    ) -> None:
        """One that still stands keeps its date, and stays hidden if someone has kept it."""
        new, connection = {found.id_for(record): found for found in findings}, self._view.connection
        if not ((old := self._of(record)) or new):
            return
        same = self._own, _COLUMNS.record == record
        whose = {
            "participant": person and person.id,
            "site": person.current_site if person else site,
        }
        connection.execute(delete(redcap_findings).where(*same, _COLUMNS.id.not_in(list(new))))
        connection.execute(update(redcap_findings).where(*same).values(whose))
        about = {"trial": self._view.state.key, "record": record, "found_at": clock.now()}
        for finding in new.keys() - {finding for finding, _ in old}:
            kind, detail, *compared = new[finding]
            row = {"id": finding, "kind": kind, "detail": detail, "compared": compared}
            connection.execute(insert(redcap_findings), {**about, **whose, **row, "kept": False})

    def records(self, *, kind: FindingKind | None = None, kept_too: bool = False) -> list[str]:
        wanted = [_COLUMNS.kind == kind] if kind else []
        wanted += [] if kept_too else [~_COLUMNS.kept]
        query = select(_COLUMNS.record).where(self._own, *wanted).distinct()
        return list(self._view.connection.scalars(query.order_by(_COLUMNS.record)))

    def open(self, *conditions: ColumnElement[bool], limit: int) -> Sequence[Row[*tuple[Any, ...]]]:
        query = select(redcap_findings).where(*self._visible(), *conditions)
        return self._view.connection.execute(query.order_by(_COLUMNS.id).limit(limit)).all()

    def count(self) -> int:
        return self._view.connection.scalar(select(func.count()).where(*self._visible())) or 0

    def close(self, finding: str, *, kept: bool) -> None:
        same = self._own, _COLUMNS.id == finding
        hide, drop = update(redcap_findings).values(kept=True), delete(redcap_findings)
        self._view.connection.execute((hide if kept else drop).where(*same))

    def forget_all(self) -> None:
        self._view.connection.execute(delete(redcap_findings).where(self._own))

    def _visible(self) -> tuple[ColumnElement[bool], ...]:
        return self._own, ~_COLUMNS.kept, self._view.at_own_sites(_COLUMNS.site)

    def _of(self, record: str) -> list[Sequence[Any]]:
        return _OF_RECORD.all(self._view.connection, trial=self._view.state.key, record=record)
