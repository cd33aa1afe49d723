"""One read of a linked project, on the timer, on request or when its trigger has prompted it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import timedelta

from sqlalchemy import ColumnElement

from app.common import clock
from app.common.caller import REDCAP_LINK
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
from app.common.settings import Settings
from app.features.redcap.checks import checked_layout, kind_mistakes
from app.features.redcap.client import RedcapClient, RedcapThrottled
from app.features.redcap.dictionary import read_project
from app.features.redcap.failures import mark_as_failing
from app.features.redcap.fetching import batches, in_parts, require_some, with_groups
from app.features.redcap.finding import FindingCode, RedcapFinding
from app.features.redcap.finding_store import FindingStore
from app.features.redcap.groups import Groups
from app.features.redcap.layout import Layout
from app.features.redcap.link import IN_USE, StoredLink, connected, link_of, set_link
from app.features.redcap.mapping import RedcapMapping
from app.features.redcap.reconciling import Reconciler, Verdict
from app.features.redcap.record_links import RecordLinks
from app.features.redcap.records import RecordReading
from app.features.redcap.schemas import SyncSummary
from app.features.redcap.write_back import rows_to_write, write_back
from app.storage.db.engine import Database
from app.storage.db.polling_worker import backoff
from app.storage.db.tables import redcap_links, trail
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.trail import latest_rows
from app.storage.ledger.view import TrialView
from app.trial.enrolment_checks import site_name
from app.trial.state import TrialState

_LEASE, _ALL_AGAIN_AFTER = timedelta(minutes=3), timedelta(hours=1)
# REDCap's clock is in a zone that it does not tell, and no zone is over 12 hours behind UTC.
_OVERLAP = timedelta(hours=13)
_SECONDS_TO_WAIT_FOR_A_READ = 30
_MISFITS_SHOWN = 5


def sync_when_free(
    context: TrialContext, settings: Settings, *, randomizes: bool = True
) -> SyncSummary:
    """Read every record. A read under way may have missed the latest save, so it is waited for."""
    deadline = time.monotonic() + _SECONDS_TO_WAIT_FOR_A_READ
    while time.monotonic() < deadline:
        with context.read() as view:
            trial = link_of(view).trial
        if summary := sync(context.database, settings, trial, whole=True, randomizes=randomizes):
            return summary
        time.sleep(0.2)
    raise RedcapBusy("The project is being read at this moment. Look again in a minute.")


def sync(
    database: Database,
    settings: Settings,
    trial: str,
    *conditions: ColumnElement[bool],
    whole: bool,
    randomizes: bool = True,
) -> SyncSummary | None:
    """Return None if another read is under way, or the link no longer meets the conditions."""
    context = TrialContext(database, REDCAP_LINK, trial)
    began = clock.now()
    with database.write() as connection:
        is_free = IN_USE, redcap_links.c.busy_until <= began, *conditions
        lease: dict[str, object] = {"busy_until": began + _LEASE, "tried_at": began}
        # A prompt may be for someone who waits to be randomized.
        if randomizes:
            lease["prompted"] = False
        if not set_link(connection, trial, *is_free, **lease):
            return None
        link = link_of(context.view(connection))
    try:
        with connected(database, settings, link.url, link.token) as client:
            return _Read(context, link, client, whole=whole, randomizes=randomizes).run()
    except Exception as error:
        _note_failure(database, link, error)
        raise


def _note_failure(database: Database, link: StoredLink, error: Exception) -> None:
    words = (
        error.detail if isinstance(error, Refusal) else "Lagwise has a fault; its log says more."
    )
    log.warning("REDCap was not read", trial=link.trial, why=getattr(error, "code", "crash"))
    now = clock.now()
    failures = link.failures + 1
    pause = backoff(failures + 2)
    if isinstance(error, RedcapThrottled):
        pause = max(pause, error.pause)
    # A link that was changed meanwhile has started afresh.
    is_unchanged = IN_USE & (redcap_links.c.tried_at == link.tried_at)
    noted = {"error": words, "failures": failures, "due_at": now + pause, "busy_until": now}
    mark_as_failing(database, link.trial, is_unchanged, **noted)


class _Read:
    def __init__(
        self,
        context: TrialContext,
        link: StoredLink,
        client: RedcapClient,
        *,
        whole: bool,
        randomizes: bool,
    ) -> None:
        self._context = context
        self._link = link
        self._client = client
        self._began = link.tried_at
        is_due = link.all_read_at is None or self._began - link.all_read_at >= _ALL_AGAIN_AFTER
        self._whole = whole or is_due
        self._randomizes = randomizes
        self._summary = SyncSummary()
        self._left_untried = False
        self._left_ready = False

    def run(self) -> SyncSummary:
        link, client = self._link, self._client
        with self._holding() as ledger:
            state = ledger.state
            again = [] if self._whole else self._to_read_again(ledger)
            seen = state.trail_length
        layout = self._layout(state)
        since = None if self._whole or link.read_at is None else link.read_at - _OVERLAP
        record_groups = client.record_groups(layout.project.id_field, since)
        listed = list(record_groups)
        groups = set(record_groups.values())
        if not self._whole:
            groups.update(Groups.from_stored(link.project).labels)
        layout = with_groups(layout, client, groups)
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
            found = " ".join(map(_misfit, error.mistakes[:_MISFITS_SHOWN]))
            raise RedcapUnavailable(
                f"The link no longer fits the project, so a statistician must change it. {found}"
            ) from error

    def _to_read_again(self, view: TrialView) -> list[str]:
        """Records that REDCap has not changed, but that may now come out otherwise."""
        since, ties = trail.c.number > self._link.trail_seen, RecordLinks(view)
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
                reconciler = Reconciler(
                    ledger, layout, self._summary, {}, randomizes=self._randomizes
                )
                for verdict in map(reconciler.settle, part):
                    self._left_ready |= verdict.would_randomize
                    if verdict.to_write:
                        verdicts.append(verdict)
                    # Why an earlier write failed stays on show until this one has been tried.
                    if not (verdict.to_write and verdict.reading.record in refused):
                        _store(ledger, verdict, "not-written" if verdict.to_write else None)
        due = {x.reading.record: rows_to_write(layout, x.reading, x.to_write) for x in verdicts}
        results = write_back(self._client, due, refused)
        self._left_untried |= bool(due.keys() - results.keys() - refused)
        for tried in in_parts([x for x in verdicts if x.reading.record in results]):
            with self._holding() as ledger:
                for verdict in tried:
                    _store(ledger, verdict, failure := results[verdict.reading.record])
                    self._summary.written_back += failure is None

    def _mark_the_missing(self, ledger: Ledger, present: set[str]) -> None:
        store, tied = FindingStore(ledger), RecordLinks(ledger).all()
        for record in {*tied, *store.records(kept_too=True)} - present:
            person = ledger.person(tied[record]) if record in tied else None
            store.replace(record, [RedcapFinding("record-gone")] if person else [], person, None)

    def _finish(self, ledger: Ledger, layout: Layout, trail_seen: int) -> None:
        project = self._link.project | {
            "in_production": layout.project.in_production,
            "groups": asdict(layout.groups),
        }
        rest = timedelta(minutes=0 if self._left_untried else layout.mapping.every_minutes)
        due_at = ledger.now + rest
        all_read_at = self._began if self._whole else self._link.all_read_at
        if self._left_ready:
            # If the trial goes on after all, the next read comes on time and finds them.
            due_at = min(due_at, self._link.due_at)
            all_read_at = None
        set_link(
            ledger.connection,
            self._link.trial,
            project=project,
            busy_until=ledger.now,
            due_at=due_at,
            read_at=self._began,
            all_read_at=all_read_at,
            trail_seen=trail_seen,
            summary=self._summary.model_dump_json(),
            error=None,
            failures=0,
        )


def _store(ledger: Ledger, verdict: Verdict, unwritten: FindingCode | None) -> None:
    """`unwritten` is why the assignment is not in REDCap, if it is not."""
    findings = list(verdict.findings)
    if unwritten:
        findings.append(RedcapFinding(unwritten))
    reading = verdict.reading
    site = reading.site or site_name(ledger.state, None)
    FindingStore(ledger).replace(reading.record, findings, verdict.person, site)


def _misfit(mistake: Mistake) -> str:
    """Word a mistake in the mapping for whoever sees the link's state, coordinators included."""
    match mistake.place:
        case ("mapping", "eligibility" | "covariates", name, *_):
            subject = repr(name)
        case ("mapping", "write_back", *_):
            subject = "the fields that Lagwise fills in"
        case ("mapping", part, *_) | (part,):
            subject = f"the {part}"
        case _:
            subject = "the link"
    return f"About {subject}: {mistake.detail}"
