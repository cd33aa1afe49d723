"""Bringing the trial into line with each record: randomizing it, or taking in its outcome."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from app.common import clock
from app.common.errors import NoKit, Refusal, TrialFull, TrialPaused
from app.common.requests.lookalikes import plain_form, slips_of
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
_SAME_ID = (
    "Someone with this id is randomized, but nothing shows that this record is theirs. If it is "
    "another person's, give it another id."
)
_LATER = (
    "This record is randomized by itself as soon as that has passed. If the person is no longer "
    "there, set their form back to Incomplete."
)
# A stored problem is known by its words, so rewording these two would let held records through.
_TURNED_AWAY = problem("Enrolment has ended, so this record is not randomized.")
_STILL_WANTED = problem(
    "This record was ready while enrolment had ended, so it is not randomized unasked. If the "
    "person is still to join, hide this finding, and the next read randomizes it."
)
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
    def __init__(
        self, view: TrialView, layout: Layout, summary: SyncSummary, rehearsed: dict[str, str]
    ) -> None:
        """With a view that is no ledger, it is a dry run: it draws nothing and stores nothing.

        It then adds to `rehearsed` the ids that it would enrol, by their plain forms.
        """
        self._view, self._layout, self._summary = view, layout, summary
        self._rehearsed = rehearsed
        self._ledger = view if isinstance(view, Ledger) else None
        self._ties = Ties(view)

    def settle(self, reading: RecordReading) -> Verdict:
        verdict, tie = Verdict(reading), self._ties.of_record(reading.record)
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
        except (NoKit, TrialPaused) as refusal:
            halt = "Its site lacks kits." if isinstance(refusal, NoKit) else "Enrolment is paused."
            verdict.findings.append(problem(f"{halt} {_LATER}"))
        except TrialFull:
            verdict.findings.append(_TURNED_AWAY)
        except Refusal as refusal:
            details = [f"{x.field}: {x.detail}" for x in refusal.mistakes] or [refusal.detail]
            verdict.findings += map(problem, details)
        return verdict

    def _meet(self, verdict: Verdict) -> None:
        """A record that is tied to nobody yet."""
        reading = verdict.reading
        if (known := self._view.find(_usable(reading.participant) or "")) is None:
            self._randomize_if_ready(verdict)
        elif other := self._ties.record_of(known.id):
            detail = (
                f"Its id is taken by the record {other!r}; letter case does not count. If this is "
                "someone else, give them another id. If that record was renamed, rename it back."
            )
            verdict.findings.append(problem(detail))
        elif self._is_the_same(verdict, known):
            self._tie(reading.record, known)
            self._follow(verdict, known, had_outcome=False)

    def _is_the_same(self, verdict: Verdict, known: Person) -> bool:
        """An id alone can be shared by chance, since REDCap numbers its records by itself."""
        reading, verdict.person = verdict.reading, known
        if reading.blanks or reading.mistakes or reading.refusals or reading.incomplete_forms:
            cure = "If not, complete its forms, with consent."
            verdict.findings.append(problem(f"{_SAME_ID} {cure}"))
            return False
        differences = list(detail_differences(self._view, reading, known))
        if FindingStore(self._view).were_kept(reading.record, differences):
            return True
        lead = f"{_SAME_ID} Deciding here says that it is theirs."
        verdict.findings += (x._replace(detail=f"{lead} {x.detail}") for x in differences)
        return False

    def _randomize_if_ready(self, verdict: Verdict) -> None:
        reading, summary = verdict.reading, self._summary
        if any(reading.written.values()):
            verdict.findings.append(problem(_UNKNOWN_ASSIGNMENT))
        elif reading.outcome:
            detail = "It has an outcome, but was never randomized, and is not now. Check its id."
            verdict.findings.append(problem(detail))
        elif reading.incomplete_forms or not self._layout.consent:
            summary.not_ready += 1
            if reading.consents and not reading.refusals:
                forms = choices(reading.incomplete_forms)
                verdict.findings.append(problem(f"It waits for {forms} to be marked Complete."))
        elif reading.refusals:
            summary.not_eligible += 1
        elif reading.mistakes or reading.blanks:
            gaps = (
                f"Its forms are complete, but it has no answer in {choices(reading.blanks)}, or "
                "one that the link counts as missing."
            )
            verdict.findings += map(problem, reading.mistakes or [gaps])
        else:
            self._randomize(verdict)

    def _randomize(self, verdict: Verdict) -> None:
        reading = verdict.reading
        answers = dict.fromkeys(self._layout.eligibility, True)
        details = {"covariates": reading.covariates, "site": reading.site, "eligibility": answers}
        request = EnrolmentRequest.checked({"id": reading.participant, **details})
        if not (self._is_still_wanted(verdict) and self._is_told_apart(verdict, request.id)):
            return
        if self._ledger is None:
            admit(self._view, request, clock.now())
            if self._view.state.enrolled + len(self._rehearsed) >= self._view.state.design.size:
                verdict.findings.append(_TURNED_AWAY)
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
        if not store.has_any(record, [_TURNED_AWAY, _STILL_WANTED]):
            return True
        self._view.state.require_room()
        verdict.findings.append(_STILL_WANTED)
        return store.were_kept(record, [_STILL_WANTED])

    def _is_told_apart(self, verdict: Verdict, participant_id: str) -> bool:
        """As the console's review warns of a similar id. Hiding the finding is the answer to it."""
        slips = slips_of(participant_id)
        alike = [person.id for person in self._view.among(slips)]
        alike += filter(None, map(self._rehearsed.get, [plain_form(participant_id), *slips]))
        if not alike:
            return True
        doubt = problem(
            f"Its id is very like {choices(alike)}, so it is not randomized. If this is someone "
            "else, hide this finding, and the next read randomizes it."
        )
        verdict.findings.append(doubt)
        return FindingStore(self._view).were_kept(verdict.reading.record, [doubt])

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
        zone = ZoneInfo(self._layout.mapping.timezone)
        if difference := outcome_difference(self._view, reading, person, had_outcome, zone):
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
