"""Bringing the trial into line with each record: randomizing it, or taking in its outcome."""

from dataclasses import dataclass, field, replace
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from app.common import clock
from app.common.errors import Mistake, NoKit, Refusal, TrialFull, TrialPaused
from app.common.requests.lookalikes import plain_form, slips_of
from app.common.requests.text import fold
from app.features.participants.admission import admit
from app.features.participants.schemas import EnrolmentRequest
from app.features.participants.service import enrol
from app.features.redcap.differences import detail_differences, outcome_difference, refusals
from app.features.redcap.finding import RedcapFinding
from app.features.redcap.finding_store import FindingStore
from app.features.redcap.layout import Layout
from app.features.redcap.record_links import RecordLinks
from app.features.redcap.records import RecordReading
from app.features.redcap.schemas import SyncSummary
from app.features.redcap.write_back import values_to_write
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.view import TrialView
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.enrolment_checks import ParticipantId
from app.trial.person import Person

_REASON = "From REDCap."
_IDS: TypeAdapter[str] = TypeAdapter(ParticipantId)


@dataclass
class Verdict:
    """What came of one record."""

    reading: RecordReading
    person: Person | None = None
    findings: list[RedcapFinding] = field(default_factory=list)
    to_write: dict[str, str] = field(default_factory=dict)
    """By the field of `write_back`."""
    would_randomize: bool = False
    """It is ready, but this is a dry run or a read that randomizes nobody."""


class Reconciler:
    def __init__(
        self,
        view: TrialView,
        layout: Layout,
        summary: SyncSummary,
        rehearsed: dict[str, str],
        *,
        randomizes: bool = True,
    ) -> None:
        """With a view that is no ledger, it is a dry run: it draws nothing and stores nothing.

        It then adds to `rehearsed` the ids that it would enrol, by their plain forms.
        """
        self._view = view
        self._layout = layout
        self._summary = summary
        self._randomizes = randomizes
        self._rehearsed = rehearsed
        self._ledger = view if isinstance(view, Ledger) else None
        self._ties = RecordLinks(view)

    def settle(self, reading: RecordReading) -> Verdict:
        verdict = Verdict(reading)
        tie = self._ties.of_record(reading.record)
        self._summary.records += 1
        try:
            if tie is None:
                self._meet(verdict)
            else:
                verdict.person = person = self._view.person(tie.participant)
                # A record that was deleted and made again has lost its assignment.
                is_marked = any(reading.written.values()) or not reading.written
                if is_marked or self._is_the_same(verdict, person):
                    self._follow(verdict, person, tie.had_outcome)
        except NoKit:
            verdict.findings.append(RedcapFinding("no-kits"))
        except TrialPaused:
            verdict.findings.append(RedcapFinding("paused"))
        except TrialFull:
            verdict.findings.append(RedcapFinding("enrolment-ended"))
        except Refusal as refusal:
            verdict.findings += refusals(reading, refusal.mistakes or [Mistake((), refusal.detail)])
        return verdict

    def _meet(self, verdict: Verdict) -> None:
        """A record that is tied to nobody yet."""
        reading = verdict.reading
        if (known := self._view.people.find(_usable(reading.participant) or "")) is None:
            self._randomize_if_ready(verdict)
        elif other := self._ties.record_of(known.id):
            verdict.findings.append(RedcapFinding("id-taken", {"record": other}))
        elif self._is_the_same(verdict, known):
            self._tie(reading.record, known)
            self._follow(verdict, known, had_outcome=False)

    def _is_the_same(self, verdict: Verdict, known: Person) -> bool:
        """An id alone can be shared by chance, since REDCap numbers its records by itself."""
        reading = verdict.reading
        verdict.person = known
        if reading.blanks or reading.mistakes or reading.refusals or reading.incomplete_forms:
            verdict.findings.append(reading.unlinked_arm or RedcapFinding("id-in-doubt"))
            verdict.findings += reading.mistakes
            return False
        differences = [
            replace(found, facts=found.facts | {"id_in_doubt": True})
            for found in detail_differences(self._view, reading, known)
        ]
        if FindingStore(self._view).were_kept(reading.record, differences):
            return True
        verdict.findings += differences
        return False

    def _randomize_if_ready(self, verdict: Verdict) -> None:
        reading, findings = verdict.reading, verdict.findings
        if any(reading.written.values()):
            findings.append(RedcapFinding("unknown-assignment"))
        elif reading.has_outcome:
            findings.append(RedcapFinding("outcome-without-assignment"))
        elif reading.unlinked_arm:
            findings.append(reading.unlinked_arm)
        elif reading.incomplete_forms or not self._layout.consent:
            self._summary.not_ready += 1
            if reading.consents and not reading.refusals:
                findings.append(
                    RedcapFinding("forms-incomplete", {"forms": reading.incomplete_forms})
                )
        elif reading.refusals:
            self._summary.not_eligible += 1
        elif reading.mistakes:
            findings += reading.mistakes
        elif reading.blanks:
            facts = {"fields": reading.blanks, "may_be_hidden": reading.may_be_hidden}
            findings.append(RedcapFinding("unanswered", facts))
        else:
            self._randomize(verdict)

    def _randomize(self, verdict: Verdict) -> None:
        reading = verdict.reading
        answers = dict.fromkeys(self._layout.eligibility, True)
        details = {"covariates": reading.covariates, "site": reading.site, "eligibility": answers}
        request = EnrolmentRequest.checked({"id": reading.participant, **details})
        if not (self._is_still_wanted(verdict) and self._is_told_apart(verdict, request.id)):
            return
        if not self._randomizes:
            admit(self._view, request, clock.now())
            verdict.would_randomize = True
            return
        if self._ledger is None:
            admit(self._view, request, clock.now())
            if self._view.state.enrolled + len(self._rehearsed) >= self._view.state.design.size:
                verdict.findings.append(RedcapFinding("enrolment-ended"))
                return
            self._rehearsed[plain_form(request.id)] = request.id
            verdict.would_randomize = True
        else:
            enrol(self._ledger, request)
            verdict.person = self._view.person(request.id)
            self._tie(reading.record, verdict.person)
            self._plan_writes(verdict, verdict.person)
        self._summary.randomized += 1

    def _is_still_wanted(self, verdict: Verdict) -> bool:
        """Someone who found the trial full may be long gone by the time that it is extended."""
        store, record = FindingStore(self._view), verdict.reading.record
        if not store.has_any(record, "enrolment-ended", "ready-before-extension"):
            return True
        self._view.state.require_room()
        question = RedcapFinding("ready-before-extension")
        verdict.findings.append(question)
        return store.were_kept(record, [question])

    def _is_told_apart(self, verdict: Verdict, participant_id: str) -> bool:
        """As the console's review warns of a similar id. Hiding the finding is the answer to it."""
        slips = slips_of(participant_id)
        alike = [person.id for person in self._view.people.among(slips)]
        alike += filter(None, map(self._rehearsed.get, [plain_form(participant_id), *slips]))
        if not alike:
            return True
        doubt = RedcapFinding("id-similar", {"ids": alike})
        verdict.findings.append(doubt)
        return FindingStore(self._view).were_kept(verdict.reading.record, [doubt])

    def _follow(self, verdict: Verdict, person: Person, had_outcome: bool) -> None:
        reading, findings = verdict.reading, verdict.findings
        if fold(reading.participant or person.id) != fold(person.id):
            findings.append(RedcapFinding("id-changed", {"id": person.id}))
            return
        findings += reading.mistakes + reading.outcome_mistakes
        if reading.refusals and person.status == "active":
            findings.append(RedcapFinding("now-ineligible", {"fields": reading.refusals}))
        findings += detail_differences(self._view, reading, person)
        self._take_outcome(verdict, person, had_outcome)
        self._plan_writes(verdict, person)

    def _take_outcome(self, verdict: Verdict, person: Person, had_outcome: bool) -> None:
        reading, outcome = verdict.reading, verdict.reading.outcome
        if reading.outcome_waits and person.value is None:
            self._summary.outcomes_waiting += 1
        zone = ZoneInfo(self._layout.mapping.timezone)
        if difference := outcome_difference(self._view, reading, person, had_outcome, zone):
            verdict.findings.append(difference)
        elif outcome and person.value is None:
            self._summary.outcomes += 1
            if self._ledger:
                change = OutcomeRecorded(person, outcome.value, outcome.observed, reason=_REASON)
                self._ledger.apply(change)
        if self._ledger and outcome and not had_outcome and not difference:
            self._ties.note_outcome(reading.record)

    def _plan_writes(self, verdict: Verdict, person: Person) -> None:
        for what, value in values_to_write(self._layout, self._view.state.design, person).items():
            if what not in verdict.reading.write_events:
                continue
            cell = verdict.reading.written[what]
            if not cell or (what == "kit" and self._was_their_kit(cell, person)):
                verdict.to_write[what] = value
            elif cell != value:
                name = self._layout.written[what].name
                verdict.findings.append(RedcapFinding("assignment-differs", {"field": name}))

    def _was_their_kit(self, code: str, person: Person) -> bool:
        if code == person.kit:
            return False
        [kit] = self._view.kits.find([code])
        return kit is not None and kit.participant == person.id

    def _tie(self, record: str, person: Person) -> None:
        if self._ledger:
            self._ties.add(record, person.id)


def _usable(participant_id: str | None) -> str | None:
    try:
        return _IDS.validate_python(participant_id)
    except ValidationError:
        return None
