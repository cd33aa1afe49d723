"""One read of a linked project: fetch its records, reconcile them, and write assignments back.

REDCap is only ever called between transactions, so the trial's lock never waits for it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import timedelta

from app.common.errors import InvalidInput, Mistake, RedcapBusy, RedcapUnavailable, refuse_mistakes
from app.common.limits import MAX_PAGE_SIZE
from app.common.paging import Item
from app.features.redcap.client import RedcapClient
from app.features.redcap.dictionary import read_project
from app.features.redcap.fetching import fetch_in_batches, require_some_fetched, with_groups
from app.features.redcap.finding import FindingCode, RedcapFinding
from app.features.redcap.finding_store import FindingStore
from app.features.redcap.groups import Groups
from app.features.redcap.layout import Layout
from app.features.redcap.link import StoredLink, require_link, update_link
from app.features.redcap.mapping import RedcapMapping
from app.features.redcap.mapping_checks import checked_layout, practice_mistakes
from app.features.redcap.reconciling import Reconciler, RecordResult
from app.features.redcap.record_links import RecordLinks
from app.features.redcap.record_reading import RecordReading
from app.features.redcap.schemas import SyncSummary
from app.features.redcap.write_back import rows_to_write, write_records
from app.storage.db.tables import trail
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.trail import latest_rows
from app.storage.ledger.view import TrialView
from app.trial.enrolment_checks import site_name
from app.trial.state import TrialState
from app.trial.trail.chain import Action, Fields

LEASE = timedelta(minutes=3)
"""How long a read has the link to itself. It renews this at each batch."""

_BETWEEN_READS_OF_EVERY_RECORD = timedelta(hours=1)
# REDCap's clock is in a zone that it does not tell, and no zone is over 12 hours behind UTC.
_OVERLAP_WITH_LAST_READ = timedelta(hours=13)
# This is so few that an enrolment waits only moments for the trial's lock.
_RECORDS_PER_TRANSACTION = 25
_MOST_MISTAKES_SHOWN = 5


class ProjectRead:
    """A read of a link whose lease has been taken.

    Unless `every_record` is set, or an hour has passed since they were all read, it takes only the
    records that may have something new.
    """

    def __init__(
        self,
        context: TrialContext,
        link: StoredLink,
        client: RedcapClient,
        *,
        every_record: bool,
        randomizes: bool,
    ) -> None:
        self._context = context
        self._link = link
        self._client = client
        self._began = link.tried_at
        self._every_record = (
            every_record
            or link.all_read_at is None
            or self._began - link.all_read_at >= _BETWEEN_READS_OF_EVERY_RECORD
        )
        self._randomizes = randomizes
        self._summary = SyncSummary()
        self._left_writes_untried = False
        self._left_ready_records = False

    def run(self) -> SyncSummary:
        with self._lock_trial() as ledger:
            state = ledger.state
            to_read_again = [] if self._every_record else self._records_to_read_again(ledger)
            trail_seen = state.trail_length

        layout = self._current_layout(state)
        group_by_record = self._list_records(layout)
        listed = list(group_by_record)
        groups_seen = set(group_by_record.values())
        if not self._every_record:
            groups_seen.update(Groups.from_stored(self._link.project).labels)
        layout = with_groups(layout, self._client, groups_seen)

        records = list(dict.fromkeys(listed + to_read_again))
        for batch in fetch_in_batches(self._client, layout, records):
            self._process_batch(layout, batch)
        require_some_fetched(listed, self._summary.records)

        with self._lock_trial() as ledger:
            if self._every_record:
                _note_vanished_records(ledger, present=set(listed))
            self._finish(ledger, layout, trail_seen)
        return self._summary

    @contextmanager
    def _lock_trial(self) -> Iterator[Ledger]:
        """Take the trial's lock, and require that the link is the one that this read began with."""
        with self._context.change() as ledger:
            if require_link(ledger).configuration != self._link.configuration:
                raise RedcapBusy("The link was changed while it was being read. Ask again.")
            if ledger.state.recovering:
                raise RedcapUnavailable(
                    "The trial was restored from a backup, so REDCap is not read until the lost "
                    "entries are taken in and the trial is resumed."
                )
            yield ledger

    def _records_to_read_again(self, view: TrialView) -> list[str]:
        """List the records that may come out otherwise now, even if REDCap has not changed them.

        They are those with an open finding, and those that have had a finding dismissed or a kit
        replaced since the last read.
        """
        records = FindingStore(view).records()
        for entry in self._entries_since_last_read(view, "connection-changed"):
            if entry["new"]["change"] == "value-declined":
                records.append(entry["new"]["details"]["record"])
        record_links = RecordLinks(view)
        for entry in self._entries_since_last_read(view, "kit-replaced"):
            if record := record_links.record_of(entry["participant"]):
                records.append(record)
        return records

    def _entries_since_last_read(self, view: TrialView, action: Action) -> list[Fields]:
        is_new = trail.c.number > self._link.trail_seen
        rows = latest_rows(
            view.connection, view.state.key, is_new, action=action, limit=MAX_PAGE_SIZE
        )
        return [row.entry() for row in rows]

    def _current_layout(self, state: TrialState) -> Layout:
        """Check the mapping again, since the project or the trial may have changed under it."""
        project = read_project(self._client)
        stored_project = self._link.project
        try:
            if project.id != stored_project["id"]:
                raise InvalidInput([Mistake(("token",), "It is now that of another project.")])
            refuse_mistakes(practice_mistakes(project, state))
            mapping = RedcapMapping.from_stored(self._link.mapping)
            layout = checked_layout(mapping, project, state, stored_project["meanings"])
        except InvalidInput as error:
            shown = error.mistakes[:_MOST_MISTAKES_SHOWN]
            reasons = " ".join(_mapping_mistake_words(mistake) for mistake in shown)
            raise RedcapUnavailable(
                f"The link no longer fits the project, so a statistician must change it. {reasons}"
            ) from error
        if not stored_project.get("takes_unknown_levels"):
            # Release 0.2.0 held such records, and an upgrade must not randomize them unasked.
            return replace(layout, levels_may_be_unknown=())
        return layout

    def _list_records(self, layout: Layout) -> dict[str, str]:
        """List all records, or those that have lately changed, each with its data access group."""
        changed_since = None
        if not self._every_record and self._link.read_at is not None:
            changed_since = self._link.read_at - _OVERLAP_WITH_LAST_READ
        return self._client.group_by_record(layout.project.id_field, changed_since)

    def _process_batch(self, layout: Layout, batch: Sequence[RecordReading]) -> None:
        with self._lock_trial() as ledger:
            update_link(ledger.connection, self._link.trial, busy_until=ledger.now + LEASE)
            store = FindingStore(ledger)
            refused_before = set(store.records(kind="write_back", dismissed_too=True))
        unwritten = self._reconcile(layout, batch, refused_before)
        self._write_back(layout, unwritten, refused_before)

    def _reconcile(
        self, layout: Layout, batch: Sequence[RecordReading], refused_before: set[str]
    ) -> list[RecordResult]:
        """Reconcile each record and store its findings. Give those that have something to write."""
        unwritten = []
        # Outcomes go first, since an enrolment may close the stage whose interim needs them.
        outcomes_first = sorted(batch, key=lambda reading: not reading.outcomes_shown)
        for readings in _split_into_transactions(outcomes_first):
            with self._lock_trial() as ledger:
                reconciler = Reconciler(ledger, layout, self._summary, randomizes=self._randomizes)
                for reading in readings:
                    result = reconciler.reconcile(reading)
                    if result.would_randomize:
                        self._left_ready_records = True
                    if not result.to_write:
                        _store_findings(ledger, result, why_unwritten=None)
                        continue
                    unwritten.append(result)
                    # Why an earlier write failed stays on show until this one has been tried.
                    if reading.record not in refused_before:
                        _store_findings(ledger, result, why_unwritten="not-written")
        return unwritten

    def _write_back(
        self, layout: Layout, unwritten: Sequence[RecordResult], refused_before: set[str]
    ) -> None:
        """Write the assignments to REDCap, and store how that went for each record."""
        rows_by_record = {
            result.reading.record: rows_to_write(layout, result.reading, result.to_write)
            for result in unwritten
        }
        refusal_by_record = write_records(self._client, rows_by_record, refused_before)
        untried = rows_by_record.keys() - refusal_by_record.keys()
        if untried - refused_before:
            self._left_writes_untried = True

        tried = [result for result in unwritten if result.reading.record in refusal_by_record]
        for results in _split_into_transactions(tried):
            with self._lock_trial() as ledger:
                for result in results:
                    refusal = refusal_by_record[result.reading.record]
                    _store_findings(ledger, result, why_unwritten=refusal)
                    if refusal is None:
                        self._summary.written_back += 1

    def _finish(self, ledger: Ledger, layout: Layout, trail_seen: int) -> None:
        """Store that the read went through, give up its lease, and set the time of the next."""
        project = self._link.project | {
            "in_production": layout.project.in_production,
            "groups": asdict(layout.groups),
        }
        due_at = ledger.now
        if not self._left_writes_untried:
            due_at += timedelta(minutes=layout.mapping.every_minutes)
        all_read_at = self._began if self._every_record else self._link.all_read_at
        if self._left_ready_records:
            # This read came before completing the trial, and randomized nobody. If the trial goes
            # on after all, the next read comes on time and finds the records that were ready.
            due_at = min(due_at, self._link.due_at)
            all_read_at = None
        update_link(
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


def _split_into_transactions(items: Sequence[Item]) -> Iterator[Sequence[Item]]:
    for start in range(0, len(items), _RECORDS_PER_TRANSACTION):
        yield items[start : start + _RECORDS_PER_TRANSACTION]


def _store_findings(
    ledger: Ledger, result: RecordResult, *, why_unwritten: FindingCode | None
) -> None:
    """Replace the record's findings, with one more if its assignment is not in REDCap."""
    findings = list(result.findings)
    if why_unwritten:
        findings.append(RedcapFinding(why_unwritten))
    reading = result.reading
    # In a trial with only one site, a record that names none is at that site.
    site = reading.site or site_name(ledger.state, site=None)
    FindingStore(ledger).replace(reading.record, findings, person=result.person, site=site)


def _note_vanished_records(ledger: Ledger, present: set[str]) -> None:
    """Report each participant's record that is gone, and drop the findings of any other that is."""
    store = FindingStore(ledger)
    participant_by_record = RecordLinks(ledger).participant_by_record()
    known = {*participant_by_record, *store.records(dismissed_too=True)}
    for record in known - present:
        if record in participant_by_record:
            person = ledger.person(participant_by_record[record])
            store.replace(record, [RedcapFinding("record-gone")], person=person, site=None)
        else:
            store.replace(record, [], person=None, site=None)


def _mapping_mistake_words(mistake: Mistake) -> str:
    """Word a mistake in the mapping for whoever sees the link's state, coordinators included."""
    match mistake.place:
        case ("mapping", "eligibility" | "covariates" | "readouts" | "secondary", name, *_):
            subject = repr(name)
        case ("mapping", "write_back", *_):
            subject = "the fields that Lagwise fills in"
        case ("mapping", part, *_) | (part,):
            subject = f"the {part}"
        case _:
            subject = "the link"
    return f"About {subject}: {mistake.detail}"
