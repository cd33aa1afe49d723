"""Bringing the trial into line with each record: randomizing it, or taking in its outcomes.

Whatever is in doubt is left as it is, and becomes a finding for a person to look at.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from app.common import clock
from app.common.errors import Mistake, NoKit, Refusal, SitePaused, TrialFull, TrialPaused
from app.common.requests.lookalikes import mistypings_of, plain_form
from app.common.requests.text import fold
from app.features.participants.admission import admit
from app.features.participants.schemas import EnrolmentRequest
from app.features.participants.service import enrol
from app.features.redcap.differences import (
    outcome_difference,
    refusal_findings,
    site_and_baseline_differences,
)
from app.features.redcap.finding import RedcapFinding
from app.features.redcap.finding_store import FindingStore
from app.features.redcap.follow_up import ReportComparison
from app.features.redcap.layout import Layout
from app.features.redcap.record_links import RecordLink, RecordLinks
from app.features.redcap.record_reading import OutcomeReading, RecordReading
from app.features.redcap.schemas import SyncSummary
from app.features.redcap.write_back import values_to_write
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.view import TrialView
from app.trial.amendment import question_sets
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.enrolment_checks import ParticipantId
from app.trial.person import Person

_REASON_ON_THE_TRAIL = "From REDCap."
_PARTICIPANT_ID: TypeAdapter[str] = TypeAdapter(ParticipantId)


@dataclass
class RecordResult:
    """What came of reconciling one record."""

    reading: RecordReading
    person: Person | None = None
    findings: list[RedcapFinding] = field(default_factory=list)
    to_write: dict[str, str] = field(default_factory=dict)
    """The values that REDCap still lacks, keyed by the item of `write_back`."""
    would_randomize: bool = False
    """The record is ready, but this is a dry run or a read that randomizes nobody."""


class _OutcomeTaken(NamedTuple):
    """What came of comparing one outcome of a record with its participant's."""

    findings: list[RedcapFinding]
    has_our_value: bool
    """REDCap has the value that Lagwise now has."""


class Reconciler:
    """Reconciles records one at a time, and counts what it does in `summary`.

    Given a view that is not a `Ledger`, it makes a dry run, which draws nothing and stores nothing.
    It then adds the ids that it would enrol to `dry_run_ids`, keyed by their plain forms, so that
    later records are checked against them.
    """

    def __init__(
        self,
        view: TrialView,
        layout: Layout,
        summary: SyncSummary,
        *,
        dry_run_ids: dict[str, str] | None = None,
        randomizes: bool = True,
    ) -> None:
        self._view = view
        self._layout = layout
        self._summary = summary
        self._randomizes = randomizes
        self._dry_run_ids = {} if dry_run_ids is None else dry_run_ids
        self._ledger = view if isinstance(view, Ledger) else None
        self._record_links = RecordLinks(view)
        self._finding_store = FindingStore(view)

    def reconcile(self, reading: RecordReading) -> RecordResult:
        result = RecordResult(reading)
        record_link = self._record_links.of_record(reading.record)
        self._summary.records += 1
        try:
            if record_link is None:
                self._reconcile_unlinked(result)
            else:
                self._reconcile_linked(result, record_link)
        except NoKit:
            result.findings.append(RedcapFinding("no-kits"))
        except TrialPaused:
            result.findings.append(RedcapFinding("paused"))
        except SitePaused:
            result.findings.append(RedcapFinding("site-paused"))
        except TrialFull:
            result.findings.append(RedcapFinding("enrolment-ended"))
        except Refusal as refusal:
            mistakes = refusal.mistakes or [Mistake((), refusal.detail)]
            result.findings += refusal_findings(reading, mistakes)
        return result

    # Whose record it is

    def _reconcile_linked(self, result: RecordResult, record_link: RecordLink) -> None:
        person = self._view.person(record_link.participant)
        result.person = person
        # A record that was deleted and made again has lost its assignment, and may be another's.
        lacks_assignment = self._layout.write_back and not result.reading.shows_an_assignment
        if lacks_assignment and not self._confirm_same_person(result, person):
            return
        self._follow_up(result, person, outcomes_seen=record_link.outcomes_seen)

    def _reconcile_unlinked(self, result: RecordResult) -> None:
        """Randomize the record, or link it to the participant who has its id already."""
        reading = result.reading
        person = self._view.people.find(_valid_id_or_blank(reading.participant))
        if person is None:
            self._randomize_if_ready(result)
            return
        if other_record := self._record_links.record_of(person.id):
            result.findings.append(RedcapFinding("id-taken", {"record": other_record}))
            return
        result.person = person
        if self._confirm_same_person(result, person):
            self._link_record(reading.record, person)
            self._follow_up(result, person, outcomes_seen=set())

    def _confirm_same_person(self, result: RecordResult, person: Person) -> bool:
        """Say whether the record is this participant's. If that is in doubt, add findings.

        An id alone can be shared by chance, since REDCap numbers its records by itself. So the
        record must be ready to randomize, and its site and baseline must agree with theirs, apart
        from differences that someone has dismissed.
        """
        reading = result.reading
        if reading.blanks or reading.mistakes or reading.answered_no or reading.incomplete_forms:
            result.findings.append(reading.unlinked_arm or RedcapFinding("id-in-doubt"))
            result.findings += reading.mistakes
            return False
        differences = [
            replace(finding, facts=finding.facts | {"id_in_doubt": True})
            for finding in site_and_baseline_differences(self._view, reading, person)
        ]
        if self._finding_store.were_dismissed(reading.record, differences):
            return True
        result.findings += differences
        return False

    def _link_record(self, record: str, person: Person) -> None:
        if self._ledger:
            self._record_links.add(record, person.id)

    # Randomizing a new record

    def _randomize_if_ready(self, result: RecordResult) -> None:
        reading = result.reading
        findings = result.findings
        if reading.shows_an_assignment:
            findings.append(RedcapFinding("unknown-assignment"))
        elif outcomes := reading.outcomes_shown:
            findings.append(RedcapFinding("outcome-without-assignment", outcome=outcomes[0]))
        elif reading.unlinked_arm:
            findings.append(reading.unlinked_arm)
        elif reading.incomplete_forms or not self._layout.consent:
            self._summary.not_ready += 1
            if reading.consents and not reading.answered_no:
                forms = reading.incomplete_forms
                findings.append(RedcapFinding("forms-incomplete", {"forms": forms}))
        elif reading.answered_no:
            self._summary.not_eligible += 1
        elif reading.mistakes:
            findings += reading.mistakes
        elif reading.blanks:
            facts = {"fields": reading.blanks, "may_be_hidden": reading.may_be_hidden}
            findings.append(RedcapFinding("unanswered", facts))
        elif questions := self._unmapped_questions():
            findings.append(RedcapFinding("question-not-mapped", {"questions": questions}))
        else:
            self._randomize(result)

    def _unmapped_questions(self) -> list[str]:
        """Name the eligibility questions that an amendment has added since the link was made."""
        in_force = self._view.state.protocol.eligibility
        return [name for name in in_force if name not in self._layout.eligibility]

    def _randomize(self, result: RecordResult) -> None:
        reading = result.reading
        request = EnrolmentRequest.checked(
            {
                "id": reading.participant,
                "covariates": reading.covariates,
                "site": reading.site,
                "eligibility": dict.fromkeys(self._layout.eligibility, True),
            }
        )
        if not self._confirm_still_wanted(result):
            return
        if not self._confirm_despite_former_questions(result):
            return
        if not self._confirm_id_is_distinct(result, request.id):
            return
        if not self._randomizes:
            admit(self._view, request, clock.now())
            result.would_randomize = True
        elif self._ledger is None:
            self._enrol_in_dry_run(result, request)
        else:
            self._enrol(self._ledger, result, request)

    def _enrol(self, ledger: Ledger, result: RecordResult, request: EnrolmentRequest) -> None:
        enrol(ledger, request)
        person = self._view.person(request.id)
        result.person = person
        self._link_record(result.reading.record, person)
        self._plan_writes(result, person)
        self._summary.randomized += 1

    def _enrol_in_dry_run(self, result: RecordResult, request: EnrolmentRequest) -> None:
        admit(self._view, request, clock.now())
        state = self._view.state
        if state.enrolled + len(self._dry_run_ids) >= state.design.size:
            result.findings.append(RedcapFinding("enrolment-ended"))
            return
        self._dry_run_ids[plain_form(request.id)] = request.id
        result.would_randomize = True
        self._summary.randomized += 1

    def _confirm_still_wanted(self, result: RecordResult) -> bool:
        """Ask before randomizing a record that once found the trial full.

        The person may be long gone by the time that the trial is extended.
        """
        record = result.reading.record
        if not self._finding_store.has_any(record, "enrolment-ended", "ready-before-extension"):
            return True
        self._view.state.require_room()
        return self._ask(result, RedcapFinding("ready-before-extension"))

    def _confirm_despite_former_questions(self, result: RecordResult) -> bool:
        """Ask before randomizing someone who may have been turned away before an amendment."""
        fields = result.reading.once_ineligible_by
        return not fields or self._ask(
            result, RedcapFinding("failed-former-question", {"fields": fields})
        )

    def _confirm_id_is_distinct(self, result: RecordResult, participant_id: str) -> bool:
        """Ask before randomizing an id that is very like another, as the console's review does."""
        slips = mistypings_of(participant_id)
        similar_ids = [person.id for person in self._view.people.among(slips)]
        for spelling in [plain_form(participant_id), *slips]:
            if spelling in self._dry_run_ids:
                similar_ids.append(self._dry_run_ids[spelling])
        if not similar_ids:
            return True
        return self._ask(result, RedcapFinding("id-similar", {"ids": similar_ids}))

    def _ask(self, result: RecordResult, question: RedcapFinding) -> bool:
        """Add the finding, and say whether someone has already answered it by dismissing it."""
        result.findings.append(question)
        return self._finding_store.were_dismissed(result.reading.record, [question])

    # Following up a participant

    def _follow_up(self, result: RecordResult, person: Person, *, outcomes_seen: set[str]) -> None:
        """Compare the record with its participant, take in new outcomes, and plan any writes."""
        reading = result.reading
        findings = result.findings
        if reading.participant and fold(reading.participant) != fold(person.id):
            findings.append(RedcapFinding("id-changed", {"id": person.id}))
            return
        findings += reading.mistakes
        if fields := self._fields_that_rule_out(reading, person):
            findings.append(RedcapFinding("now-ineligible", {"fields": fields}))
        findings += site_and_baseline_differences(self._view, reading, person)
        newly_seen = set()
        for outcome in self._layout.outcomes:
            name = outcome.name
            had_outcome = name in outcomes_seen
            of_outcome = reading.outcomes[name]
            if outcome.design.outcome.kind.is_followed:
                taken = self._take_reports(name, of_outcome, person, had_outcome=had_outcome)
            else:
                taken = self._take_outcome(name, of_outcome, person, had_outcome=had_outcome)
            for finding in of_outcome.mistakes + taken.findings:
                findings.append(replace(finding, outcome=name))
            if taken.has_our_value and not had_outcome:
                newly_seen.add(name)
        if self._ledger and newly_seen:
            self._record_links.note_outcomes(reading.record, newly_seen)
        self._plan_writes(result, person)

    def _fields_that_rule_out(self, reading: RecordReading, person: Person) -> list[str]:
        """Name the fields that say no to consent, or to a question that they were enrolled under.

        A question that an amendment added later was never put to them, and its box is unticked.
        """
        if not reading.answered_no or person.status != "active":
            return []
        state = self._view.state
        earlier = [made for made in state.amendments if made.enrolled < person.sequence]
        asked = question_sets(state.first_protocol, earlier)[-1]
        fields = {column.name for name, column in self._layout.eligibility.items() if name in asked}
        if self._layout.consent:
            fields.add(self._layout.consent.name)
        return [name for name in reading.answered_no if name in fields]

    def _take_reports(
        self, name: str, reading: OutcomeReading, person: Person, *, had_outcome: bool
    ) -> _OutcomeTaken:
        if reading.waits:
            self._summary.outcomes_waiting += 1
        zone = ZoneInfo(self._layout.mapping.timezone)
        comparison = ReportComparison(self._view, name, reading, person, zone)
        for (events, days), fetched in comparison.new_reports:
            observed = fetched.moment.as_given if fetched.moment else None
            self._record(OutcomeRecorded(person, events, observed, days=days, outcome=name))
        findings = comparison.findings(had_outcome=had_outcome)
        return _OutcomeTaken(findings, has_our_value=comparison.has_our_last_report)

    def _take_outcome(
        self, name: str, reading: OutcomeReading, person: Person, *, had_outcome: bool
    ) -> _OutcomeTaken:
        is_awaited = person.current(name) is None
        if reading.waits and is_awaited:
            self._summary.outcomes_waiting += 1
        zone = ZoneInfo(self._layout.mapping.timezone)
        difference = outcome_difference(
            self._view, name, reading, person, had_outcome=had_outcome, zone=zone
        )
        if difference:
            return _OutcomeTaken([difference], has_our_value=False)
        fetched = reading.fetched
        if fetched is not None and is_awaited:
            self._record(OutcomeRecorded(person, fetched.value, fetched.observed, outcome=name))
        return _OutcomeTaken([], has_our_value=fetched is not None)

    def _record(self, change: OutcomeRecorded) -> None:
        self._summary.outcomes += 1
        if self._ledger:
            change.reason = _REASON_ON_THE_TRAIL
            self._ledger.apply(change)

    def _plan_writes(self, result: RecordResult, person: Person) -> None:
        """Plan to fill in what is blank. Only a kit that was replaced is ever overwritten."""
        reading = result.reading
        for item, value in values_to_write(self._layout, self._view.state.design, person).items():
            if item not in reading.write_back_events:
                continue
            cell = reading.write_back_cells[item]
            if not cell or (item == "kit" and self._is_their_earlier_kit(cell, person)):
                result.to_write[item] = value
            elif cell != value:
                name = self._layout.write_back[item].name
                result.findings.append(RedcapFinding("assignment-differs", {"field": name}))

    def _is_their_earlier_kit(self, code: str, person: Person) -> bool:
        if code == person.kit:
            return False
        [kit] = self._view.kits.find([code])
        return kit is not None and kit.participant == person.id


def _valid_id_or_blank(participant_id: str | None) -> str:
    """Give the id as the trial would store it, or a blank, which is nobody's id."""
    try:
        return _PARTICIPANT_ID.validate_python(participant_id)
    except ValidationError:
        return ""
