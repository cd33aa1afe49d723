"""Sorting a list of lost entries into what is new, what is stored already, and what is wrong.

A lost entry is one that was made after the backup from which the trial has been restored. Nothing
is stored here: the service applies what the check has gathered.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

from app.common.errors import Mistake, refuse_mistakes
from app.common.limits import MAX_PAGE_SIZE
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import fold
from app.features.recovery.schemas import LostAssignment, LostCorrection, LostEntries, LostOutcome
from app.stats.design.covariates import Profile
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.trail import latest_rows
from app.trial.backfill import PastOutcome
from app.trial.changes.kits import KitReplaced
from app.trial.changes.outcomes import ArrivalConfirmed
from app.trial.enrolment_checks import (
    look_alike_mistake,
    resolve_site,
    site_factor_mistakes,
    site_mistakes,
    site_name,
)
from app.trial.follow_up import judge_report
from app.trial.outcome_checks import duplicate_mistake, superseded_mistake, was_superseded
from app.trial.person import Person

_UNKNOWN_PARTICIPANT = Mistake(
    ("participant",), "Nobody has this id, in the trial or in this list."
)
_IF_ITS_AMENDMENT_WAS_LOST = (
    "If a lost amendment added it, first send the entries from before that, then make the "
    "amendment again, and then send the rest."
)


def check_lost_entries(ledger: Ledger, request: LostEntries) -> "LostEntryCheck":
    """Give what the request adds to the trial, or refuse it with its mistakes."""
    check = LostEntryCheck(ledger)
    refuse_mistakes(check.add_request(request))
    return check


class LostEntryCheck:
    """What a request's lost entries add to a trial, gathered as each one is checked.

    The `add` methods are generators. They give an entry's mistakes, and gather the entry only as
    they are run through.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.open_stage = ledger.state.stage
        """The stage that will be open once the entries have been taken in."""
        self.new_people: list[Person] = []
        self.position_by_sequence: dict[int, int] = {}
        """Where each of the new people stands in the request's list of participants."""
        self.new_outcomes: list[PastOutcome] = []
        self.kit_replacements: list[KitReplaced] = []
        self.confirmations: dict[int, list[ArrivalConfirmed]] = defaultdict(list)
        """For each stage, what was entered since the restore and had first come in that stage."""
        self.closing_times: dict[int, datetime] = {}

        self._ledger = ledger
        self._state = ledger.state
        # These two hold the stored people, and the new ones as they are added.
        self._people_by_id = {fold(person.id): person for person in ledger.people.everyone()}
        self._ids_by_plain_form = {
            plain_form(person.id): person.id for person in self._people_by_id.values()
        }
        self._queued: dict[tuple[int, str], list[PastOutcome]] = defaultdict(list)
        """The new outcomes again, by their participants' sequence numbers and their own names."""
        self._claimed_kit_numbers: set[int] = set()
        self._since_restore = ledger.since_restore()

    def add_request(self, request: LostEntries) -> Iterator[Mistake]:
        for position, assignment in enumerate(request.participants):
            mistakes = list(self._add_assignment(position, assignment))
            if not mistakes:
                mistakes = list(self._add_kit(assignment, required=not request.unchecked))
            for mistake in mistakes:
                yield mistake.under("participants", position)
        # A person's reports are judged in the order of their days, however they are listed.
        outcomes = sorted(enumerate(request.outcomes), key=lambda listed: listed[1].days or 0)
        for position, outcome in outcomes:
            for mistake in self._add_outcome(outcome):
                yield mistake.under("outcomes", position)
        for position, correction in enumerate(request.corrections):
            for mistake in self._add_correction(correction):
                yield mistake.under("corrections", position)
        if request.stage is not None:
            yield from self._add_open_stage(request.stage)
        yield from self._add_closings(request)

    def _add_assignment(self, position: int, lost: LostAssignment) -> Iterator[Mistake]:
        state = self._state
        design = state.design
        named_site, site_conflicts = resolve_site(state, lost.covariates, lost.site)
        mistakes = list(design.covariates.mistakes(lost.covariates))
        mistakes.extend(site_conflicts)
        mistakes.extend(self._arm_mistakes(lost.arm))
        mistakes.extend(site_mistakes(state, named_site))
        if mistakes:
            yield from mistakes
            return

        site = site_name(state, named_site)
        arm = design.arm_number(lost.arm)
        profile = state.profile(lost.covariates, site)
        if known := self._people_by_id.get(fold(lost.id)):
            if not self._is_same_assignment(known, lost.stage, arm, profile):
                yield Mistake(("id",), "This id is stored with another stage, arm or covariates.")
            return

        sequence = state.enrolled + len(self.new_people) + 1
        if mistake := self._why_not_next(lost, sequence):
            yield mistake
            return
        # They are added despite these mistakes, so that their outcome is not reported as nobody's.
        yield from site_factor_mistakes(state.protocol, state.sites, site, profile)
        yield from design.closed_arm_mistakes(arm, lost.stage)
        person = Person.undrawn(
            sequence=sequence,
            participant_id=lost.id,
            site=site,
            stage=lost.stage,
            profile=profile,
            arm=arm,
            origin="recovered",
            enrolled_at=lost.enrolled_at or self._ledger.now,
        )
        self._ids_by_plain_form[plain_form(lost.id)] = lost.id
        self._people_by_id[fold(lost.id)] = person
        self.position_by_sequence[sequence] = position
        self.new_people.append(person)
        self.open_stage = max(self.open_stage, lost.stage)

    def _arm_mistakes(self, arm: str) -> Iterator[Mistake]:
        design = self._state.design
        may_gain_an_arm = len(design.arms) < (design.analysis.planned_arms or 0)
        for mistake in design.arm_mistakes(arm):
            advice = f" {_IF_ITS_AMENDMENT_WAS_LOST}" if may_gain_an_arm else ""
            yield Mistake(("arm",), mistake.detail + advice)

    def _is_same_assignment(self, known: Person, stage: int, arm: int, profile: Profile) -> bool:
        covariates = self._state.design.covariates
        same_covariates = covariates.named(known.profile) == covariates.named(profile)
        return same_covariates and known.stage == stage and known.arm == arm

    def _why_not_next(self, lost: LostAssignment, sequence: int) -> Mistake | None:
        """Say why someone with a new id cannot have been the next to be enrolled, if that is so."""
        state = self._state
        if look_alike := self._ids_by_plain_form.get(plain_form(lost.id)):
            return Mistake(("id",), look_alike_mistake(lost.id, look_alike))
        if sequence > state.design.size or state.stopped_at is not None:
            return Mistake(("id",), "Enrolment had ended before this; check the list for repeats.")
        earliest = self.new_people[-1].stage if self.new_people else state.stage
        last = len(state.design.stages)
        if not earliest <= lost.stage <= last:
            return Mistake(
                ("stage",),
                f"Give a stage from {earliest} to {last}, with the list in order of randomization.",
            )
        return None

    def _add_kit(self, lost: LostAssignment, *, required: bool) -> Iterator[Mistake]:
        """Add the kit of an assignment in which no mistake was found."""
        person = self._people_by_id[fold(lost.id)]
        is_new = person.sequence in self.position_by_sequence
        if lost.kit is None:
            if required and is_new and self._state.protocol.kits:
                yield Mistake(
                    ("kit",),
                    "Give their kit's code, or it may be given again. If it is not known, set "
                    "`unchecked`.",
                )
            return

        [kit] = self._ledger.kits.find([lost.kit])
        if kit is None:
            detail = "No kit has this code. If its list was lost too, load that first."
            yield Mistake(("kit",), detail)
            return
        if kit.participant == person.id:
            return
        is_free = kit.was_never_given and kit.number not in self._claimed_kit_numbers
        if not is_free or kit.arm != person.arm:
            yield Mistake(("kit",), "This kit is someone else's, or of another arm. Check it.")
            return

        self._claimed_kit_numbers.add(kit.number)
        if is_new:
            person.kit = kit.code
        else:
            self.kit_replacements.append(KitReplaced(person, kit.code))

    def _add_outcome(self, lost: LostOutcome) -> Iterator[Mistake]:
        design = self._state.design
        mistakes = list(design.outcome_mistakes(lost.outcome))
        if mistakes:
            yield from mistakes
            return

        name = design.outcome_name(lost.outcome)
        outcome = design.outcome_named(name)
        mistakes = list(outcome.mistakes(lost.value, lost.days))
        person = self._people_by_id.get(fold(lost.participant))
        if person is None:
            mistakes.append(_UNKNOWN_PARTICIPANT)
        if mistakes or person is None:
            yield from mistakes
            return

        kind = outcome.kind
        value = kind.as_stored(lost.value)
        past = PastOutcome(
            person, value, lost.observed_at, lost.stage, days=lost.days, outcome=name
        )
        if isinstance(kind, FollowedOutcome):
            yield from self._add_report(kind, past)
            return

        queued = self._queued[person.sequence, name]
        known = queued[-1] if queued else person.current(name)
        is_superseded = was_superseded(person, value, outcome=name)
        if known is None and is_superseded:
            yield Mistake(("value",), superseded_mistake(person))
        elif known is None:
            yield from self._add_new_outcome(past)
        elif known.value != value and not is_superseded:
            yield Mistake(("value",), "Another value is stored. Send this as a correction.")
        elif (person.id, name) in self._since_restore.new_outcomes:
            yield from self._add_confirmation(ArrivalConfirmed(person, "outcome", name), lost.stage)

    def _add_report(self, kind: FollowedOutcome, past: PastOutcome) -> Iterator[Mistake]:
        """Add a report of a count or a time to an event, unless a lost interim knew as much."""
        person = past.person
        report = FollowUp(past.value, past.days or 0)
        queued = [
            FollowUp(other.value, other.days or 0)
            for other in self._queued[person.sequence, past.outcome]
        ]
        judgement = judge_report(kind, person, report, queued, past.outcome)
        if judgement.standing == "contradicts":
            yield Mistake(("value",), str(judgement.refusal))
            return
        # Those entered since the restore may be ahead of it, but the lost interims lacked them.
        entered_since = self._since_restore.new_reports(person, past.outcome)
        known_before = [
            stored.follow_up
            for stored in person.reports_of(past.outcome)
            if stored not in entered_since
        ]
        is_news = all(other.days < report.days for other in [*known_before, *queued])
        if is_news and judgement.standing != "superseded":
            yield from self._add_new_outcome(past)

    def _add_new_outcome(self, past: PastOutcome) -> Iterator[Mistake]:
        person = past.person
        queued = self._queued[person.sequence, past.outcome]
        earliest = max(person.stage, self._state.stage, *(other.stage for other in queued))
        if duplicate := duplicate_mistake(self._ledger, person):
            yield Mistake(("participant",), duplicate)
        elif mistake := self._stage_mistake(past.stage, earliest):
            yield mistake
        else:
            queued.append(past)
            self.new_outcomes.append(past)
            self.open_stage = max(self.open_stage, past.stage)

    def _add_correction(self, lost: LostCorrection) -> Iterator[Mistake]:
        person = self._people_by_id.get(fold(lost.participant))
        if person is None:
            yield _UNKNOWN_PARTICIPANT
        elif person.id in self._since_restore.corrected:
            yield from self._add_confirmation(ArrivalConfirmed(person, "corrections"), lost.stage)
        elif lost.stage >= self._state.stage and not self._was_confirmed(person):
            yield Mistake(
                ("participant",),
                "Nothing of theirs was corrected since the restore. Enter the correction first.",
            )

    def _was_confirmed(self, person: Person) -> bool:
        """Say whether an earlier try of this request has taken their correction in."""
        rows = latest_rows(
            self._ledger.connection,
            self._state.key,
            action="arrival-confirmed",
            participant=person.id,
            limit=MAX_PAGE_SIZE,
        )
        return any(row.entry()["new"]["what"] == "corrections" for row in rows)

    def _add_confirmation(self, confirmation: ArrivalConfirmed, stage: int) -> Iterator[Mistake]:
        """Note that something entered again since the restore had first come in this stage."""
        # What came in a stage that has closed again since can only count from the open one.
        stage = max(stage, self._state.stage)
        if mistake := self._stage_mistake(stage, earliest=self._state.stage):
            yield mistake
        else:
            self.confirmations[stage].append(confirmation)
            self.open_stage = max(self.open_stage, stage)

    def _add_open_stage(self, stage: int) -> Iterator[Mistake]:
        """Take the request's word for the stage that was open, unless an entry names a later."""
        if mistake := self._stage_mistake(stage, earliest=self.open_stage):
            yield mistake
        else:
            self.open_stage = stage

    def _add_closings(self, request: LostEntries) -> Iterator[Mistake]:
        """Find when each lost stage closed, which decides the values that its interim counted."""
        state = self._state
        for position, closing in enumerate(request.closings):
            if closing.closed_at > self._ledger.now:
                yield Mistake(("closings", position, "closed_at"), "This time is still to come.")
            self.closing_times[closing.stage] = closing.closed_at

        if not state.design.goes_by_dates or request.unchecked:
            return
        for position in self.position_by_sequence.values():
            if request.participants[position].enrolled_at is None:
                detail = "Give the time, since it decides which interims count their outcome."
                yield Mistake(("participants", position, "enrolled_at"), detail)
        if state.protocol.stage_close == "when_full":
            # A full stage is closed by the enrolment that opens the next.
            for person in self.new_people:
                self.closing_times.setdefault(person.stage - 1, person.enrolled_at)
        for stage in range(state.stage, self.open_stage):
            if stage not in self.closing_times and not state.protocol.stage_ends:
                detail = (
                    f"Say when stage {stage} closed, since that decides which values its interim "
                    "counted. If it is not known, set `unchecked`."
                )
                yield Mistake(("closings",), detail)

    def _stage_mistake(self, stage: int, earliest: int) -> Mistake | None:
        last = self._state.design.horizon + 1
        if earliest <= stage <= last:
            return None
        return Mistake(("stage",), f"Give a stage from {earliest} to {last}.")
