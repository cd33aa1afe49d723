"""One read of a linked project, on the timer, on request or when its trigger has prompted it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement

from app.common import clock
from app.common.errors import (
    InvalidInput,
    Mistake,
    RedcapBusy,
    RedcapUnavailable,
    Refusal,
    refuse_mistakes,
)
from app.common.limits import MAX_PAGE_SIZE
from app.common.logs import log
from app.common.policy import REDCAP_LINK
from app.common.settings import Settings
from app.features.redcap.checks import checked_layout, kind_mistakes
from app.features.redcap.client import RedcapClient
from app.features.redcap.dictionary import read_project
from app.features.redcap.differences import Found, problem
from app.features.redcap.fetching import batches, in_parts, require_some
from app.features.redcap.findings import FindingStore
from app.features.redcap.layout import Layout
from app.features.redcap.link import IN_USE, StoredLink, connected, link_of, set_link
from app.features.redcap.mapping import RedcapMapping
from app.features.redcap.reconciling import Reconciler, Verdict
from app.features.redcap.records import RecordReading
from app.features.redcap.schemas import SyncSummary
from app.features.redcap.ties import Ties
from app.features.redcap.write_back import write_back
from app.storage.db.background import backoff
from app.storage.db.engine import Database
from app.storage.db.tables import redcap_links, trail
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.state import TrialState
from app.storage.ledger.trail import latest_rows
from app.storage.ledger.view import TrialView

_LEASE, _ALL_AGAIN_AFTER = timedelta(minutes=3), timedelta(hours=1)
# REDCap's clock is in a zone that it does not tell, and no zone is over 12 hours behind UTC.
_OVERLAP = timedelta(hours=13)
_NOT_WRITTEN = (
    "REDCap does not show what this participant is to be given. Go by their record here. Writing "
    "it is tried again."
)
_GONE = (
    "This participant's record is gone from REDCap, so no outcome can come from it. If it was "
    "renamed, give it its name back."
)


def sync(
    database: Database,
    settings: Settings,
    trial: str,
    *conditions: ColumnElement[bool],
    whole: bool,
) -> SyncSummary | None:
    """None if another read is under way, or the link no longer meets the conditions."""
    context, began = TrialContext(database, REDCAP_LINK, trial), clock.now()
    with database.write() as connection:
        is_free = IN_USE, redcap_links.c.busy_until <= began, *conditions
        lease = {"busy_until": began + _LEASE, "tried_at": began, "prompted": False}
        if not set_link(connection, trial, *is_free, **lease):
            return None
        link = link_of(context.view(connection))
    try:
        with connected(database, settings, link.url, link.token) as client:
            return _Read(context, link, client, began, whole).run()
    except Exception as error:
        _note_failure(database, link, error)
        raise


def _note_failure(database: Database, link: StoredLink, error: Exception) -> None:
    words = (
        error.detail if isinstance(error, Refusal) else "Lagwise has a fault; its log says more."
    )
    log.warning("REDCap was not read", trial=link.trial, why=getattr(error, "code", "crash"))
    now, failures = clock.now(), link.failures + 1
    with database.write() as connection:
        noted = {"error": words, "failures": failures, "due_at": now + backoff(failures + 2)}
        # A link that was changed meanwhile has started afresh.
        same = redcap_links.c.tried_at == link.tried_at
        set_link(connection, link.trial, same, busy_until=now, **noted)


class _Read:
    def __init__(
        self,
        context: TrialContext,
        link: StoredLink,
        client: RedcapClient,
        began: datetime,
        whole: bool,
    ) -> None:
        self._context, self._link, self._client, self._began = context, link, client, began
        is_due = link.all_read_at is None or began - link.all_read_at >= _ALL_AGAIN_AFTER
        self._whole, self._summary = whole or is_due, SyncSummary()
        self._left_untried = False

    def run(self) -> SyncSummary:
        link, client = self._link, self._client
        with self._holding() as ledger:
            state, again = ledger.state, [] if self._whole else self._to_read_again(ledger)
            seen = state.trail_length
        layout = self._layout(state)
        since = None if self._whole or link.read_at is None else link.read_at - _OVERLAP
        listed = client.record_names(layout.project.id_field, since)
        for batch in batches(client, layout, state.design, [*dict.fromkeys([*listed, *again])]):
            self._settle(layout, batch)
        require_some(listed, self._summary.records)
        with self._holding() as ledger:
            if self._whole:
                self._mark_the_missing(ledger, set(listed))
            self._finish(ledger, layout, seen)
        return self._summary

    @contextmanager
    def _holding(self) -> Iterator[Ledger]:
        """The trial's lock, under which the link is still the one that this read began with."""
        with self._context.change() as ledger:
            if link_of(ledger).terms != self._link.terms:
                raise RedcapBusy("The link was changed while it was being read. Ask again.")
            if ledger.state.recovering:
                raise RedcapUnavailable(
                    "The trial was restored from a backup, so REDCap is not read until the lost "
                    "entries are taken in and the trial is resumed."
                )
            yield ledger

    def _layout(self, state: TrialState) -> Layout:
        project, linked = read_project(self._client), self._link.project
        try:
            if project.id != linked["id"]:
                raise InvalidInput([Mistake(("token",), "It is now that of another project.")])
            refuse_mistakes(kind_mistakes(project, state))
            mapping = RedcapMapping.from_stored(self._link.mapping)
            return checked_layout(mapping, project, state, linked["meanings"])
        except InvalidInput as error:
            found = " ".join(f"{x.field}: {x.detail}" for x in error.mistakes[:5])
            raise RedcapUnavailable(
                f"The link no longer fits the project, so a statistician must change it. {found}"
            ) from error

    def _to_read_again(self, view: TrialView) -> list[str]:
        """Records that REDCap has not changed, but that may now come out otherwise."""
        since, ties = trail.c.number > self._link.trail_seen, Ties(view)
        replaced = latest_rows(
            view.connection, view.state.key, since, action="kit-replaced", limit=MAX_PAGE_SIZE
        )
        with_new_kit = (ties.record_of(row.entry()["participant"]) for row in replaced)
        return [*FindingStore(view).records(), *filter(None, with_new_kit)]

    def _settle(self, layout: Layout, batch: Sequence[RecordReading]) -> None:
        verdicts: list[Verdict] = []
        with self._holding() as ledger:
            set_link(ledger.connection, self._link.trial, busy_until=ledger.now + _LEASE)
            refused = set(FindingStore(ledger).records(kind="write_back", kept_too=True))
        # Outcomes go first, since an enrolment may close the stage whose interim needs them.
        for part in in_parts(sorted(batch, key=lambda reading: reading.outcome is None)):
            with self._holding() as ledger:
                reconciler = Reconciler(ledger, layout, self._summary, {})
                for verdict in map(reconciler.settle, part):
                    if verdict.to_write:
                        verdicts.append(verdict)
                    # Why an earlier write failed stays on show until this one has been tried.
                    if not (verdict.to_write and verdict.reading.record in refused):
                        _store(ledger, verdict, "" if verdict.to_write else None)
        due = {verdict.reading.record: verdict.to_write for verdict in verdicts}
        results = write_back(self._client, layout, due, refused)
        self._left_untried |= bool(due.keys() - results.keys() - refused)
        for tried in in_parts([x for x in verdicts if x.reading.record in results]):
            with self._holding() as ledger:
                for verdict in tried:
                    _store(ledger, verdict, failure := results[verdict.reading.record])
                    self._summary.written_back += failure is None

    def _mark_the_missing(self, ledger: Ledger, present: set[str]) -> None:
        store, tied = FindingStore(ledger), Ties(ledger).all()
        for record in {*tied, *store.records(kept_too=True)} - present:
            person = ledger.person(tied[record]) if record in tied else None
            store.replace(record, [problem(_GONE)] if person else [], person, None)

    def _finish(self, ledger: Ledger, layout: Layout, trail_seen: int) -> None:
        project = self._link.project | {"in_production": layout.project.in_production}
        rest = timedelta(minutes=0 if self._left_untried else layout.mapping.every_minutes)
        set_link(
            ledger.connection,
            self._link.trial,
            project=project,
            busy_until=ledger.now,
            due_at=ledger.now + rest,
            read_at=self._began,
            all_read_at=self._began if self._whole else self._link.all_read_at,
            trail_seen=trail_seen,
            summary=self._summary.model_dump_json(),
            error=None,
            failures=0,
        )


def _store(ledger: Ledger, verdict: Verdict, unwritten: str | None) -> None:
    """`unwritten` is why the assignment is not in REDCap; it is empty before the first try."""
    findings, reading = verdict.findings, verdict.reading
    if unwritten:
        findings = [*findings, Found("write_back", f"{_NOT_WRITTEN} {unwritten}")]
    elif unwritten is not None:
        findings = [*findings, problem(_NOT_WRITTEN)]
    FindingStore(ledger).replace(reading.record, findings, verdict.person, reading.site)
