"""Bringing the trial into line with each record: randomizing it, or taking in its outcome."""

from dataclasses import dataclass, field

from pydantic import TypeAdapter, ValidationError

from app.common import clock
from app.common.errors import Refusal
from app.common.requests.text import choices, fold
from app.features.participants.admission import admit
from app.features.participants.schemas import EnrolmentRequest
from app.features.participants.service import enrol
from app.features.redcap.differences import Found, detail_differences, outcome_difference, problem
from app.features.redcap.findings import FindingStore
from app.features.redcap.layout import Layout
from app.features.redcap.records import RecordReading
from app.features.redcap.schemas import SyncSummary
from app.features.redcap.ties import Ties
from app.features.redcap.write_back import values_to_write
from app.storage.ledger.changes.outcomes import OutcomeRecorded
from app.storage.ledger.enrolment_checks import ParticipantId
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.person import Person
from app.storage.ledger.view import TrialView

_REASON = "From REDCap."
_IDS: TypeAdapter[str] = TypeAdapter(ParticipantId)
_UNKNOWN_ASSIGNMENT = (
    "REDCap shows an assignment that Lagwise has no record of, so this record is not randomized. "
    "If it was lost in a restore, or its id was changed, tell the statistician. If it was typed in "
    "by mistake, clear it."
)


@dataclass
class Verdict:
    """What came of one record."""

    reading: RecordReading
    person: Person | None = None
    findings: list[Found] = field(default_factory=list)
    to_write: dict[str, str] = field(default_factory=dict)
    """By the field of `write_back`."""
    would_randomize: bool = False


class Reconciler:
    def __init__(self, view: TrialView, layout: Layout, summary: SyncSummary) -> None:
        """With a view that is no ledger, it is a dry run: it draws nothing and stores nothing."""
        self._view, self._layout, self._summary = view, layout, summary
        self._ledger = view if isinstance(view, Ledger) else None
        self._ties = Ties(view)

    def settle(self, reading: RecordReading) -> Verdict:
        verdict, tie = Verdict(reading), self._ties.of_record(reading.record)
        self._summary.records += 1
        try:
            if tie:
                verdict.person = self._view.person(tie.participant)
                self._follow(verdict, verdict.person, tie.had_outcome)
            else:
                self._meet(verdict)
        except Refusal as refusal:
            details = [x.detail for x in refusal.mistakes] or [refusal.detail]
            verdict.findings += map(problem, details)
        return verdict

    def _meet(self, verdict: Verdict) -> None:
        """A record that is tied to nobody yet."""
        reading = verdict.reading
        if (known := self._view.find(_usable(reading.participant) or "")) is None:
            self._randomize_if_ready(verdict)
        elif other := self._ties.record_of(known.id):
            detail = (
                f"The participant {known.id!r} is the record {other!r}. If this is someone else, "
                "give them an id of their own. If that record was renamed, give it its name back."
            )
            verdict.findings.append(problem(detail))
        else:
            verdict.person = known
            differences = list(detail_differences(self._view, reading, known))
            # Someone who was enrolled another way may only share this record's id.
            if not FindingStore(self._view).were_kept(reading.record, differences):
                verdict.findings += differences
                return
            self._tie(reading.record, known)
            self._follow(verdict, known, had_outcome=False)

    def _randomize_if_ready(self, verdict: Verdict) -> None:
        reading, summary = verdict.reading, self._summary
        if any(reading.written.values()):
            verdict.findings.append(problem(_UNKNOWN_ASSIGNMENT))
        elif reading.outcome:
            detail = "It has an outcome, but was never randomized, and is not now. Check its id."
            verdict.findings.append(problem(detail))
        elif not (self._layout.consent and reading.forms_complete):
            summary.not_ready += 1
        elif reading.refusals:
            summary.not_eligible += 1
        elif reading.mistakes or reading.blanks:
            gaps = f"Its forms are complete, but it has no answer in {choices(reading.blanks)}."
            verdict.findings += map(problem, reading.mistakes or [gaps])
        else:
            self._randomize(verdict)

    def _randomize(self, verdict: Verdict) -> None:
        reading = verdict.reading
        answers = dict.fromkeys(self._layout.eligibility, True)
        details = {"covariates": reading.covariates, "site": reading.site, "eligibility": answers}
        request = EnrolmentRequest.checked({"id": reading.participant, **details})
        if self._ledger is None:
            admit(self._view, request, clock.now())
            verdict.would_randomize = True
        else:
            enrol(self._ledger, request)
            verdict.person = self._view.person(request.id)
            self._tie(reading.record, verdict.person)
            self._plan_writes(verdict, verdict.person)
        self._summary.randomized += 1

    def _follow(self, verdict: Verdict, person: Person, had_outcome: bool) -> None:
        reading, findings = verdict.reading, verdict.findings
        if fold(reading.participant or person.id) != fold(person.id):
            findings.append(problem(f"It was randomized as {person.id!r}. Put that id back."))
            return
        findings += map(problem, (*reading.mistakes, *reading.outcome_mistakes))
        if reading.refusals and person.status == "active":
            detail = (
                f"This participant is randomized, but the answer in {choices(reading.refusals)} "
                "now rules them out. Correct it, or record a withdrawal or a wrong enrolment."
            )
            findings.append(problem(detail))
        findings += detail_differences(self._view, reading, person)
        self._take_outcome(verdict, person, had_outcome)
        self._plan_writes(verdict, person)

    def _take_outcome(self, verdict: Verdict, person: Person, had_outcome: bool) -> None:
        reading, outcome = verdict.reading, verdict.reading.outcome
        self._summary.outcomes_waiting += reading.outcome_waits and person.value is None
        if difference := outcome_difference(self._view, reading, person, had_outcome):
            verdict.findings.append(difference)
        elif outcome and person.value is None:
            self._summary.outcomes += 1
            if self._ledger:
                self._ledger.apply(OutcomeRecorded(person, *outcome, reason=_REASON))
        if self._ledger and outcome and not had_outcome and not difference:
            self._ties.note_outcome(reading.record)

    def _plan_writes(self, verdict: Verdict, person: Person) -> None:
        for what, value in values_to_write(self._layout, self._view.state.design, person).items():
            cell = verdict.reading.written[what]
            if not cell or (what == "kit" and self._was_their_kit(cell, person)):
                verdict.to_write[what] = value
            elif cell != value:
                detail = (
                    f"The field {self._layout.written[what].name!r} is not what Lagwise assigned. "
                    "Check what this participant was given. Then clear it, and it is written again."
                )
                verdict.findings.append(problem(detail))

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
