"""Sorting a list of lost entries into what is new, what is stored already, and what is wrong."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import fold
from app.features.recovery.schemas import LostAssignment, LostCorrection, LostEntries, LostOutcome
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.trail import latest_rows
from app.trial.backfill import PastOutcome
from app.trial.changes.kits import KitReplaced
from app.trial.changes.outcomes import ArrivalConfirmed
from app.trial.enrolment_checks import (
    look_alike_mistake,
    site_among,
    site_factor_mistakes,
    site_mistakes,
    site_name,
)
from app.trial.outcome_checks import duplicate_mistake, retracted_mistake, was_superseded
from app.trial.person import Person
from app.trial.since_restore import Confirmed


@dataclass
class LostEntryCheck:
    ledger: Ledger
    known: dict[str, Person]
    open_stage: int
    people: list[Person] = field(default_factory=list)
    positions: dict[int, int] = field(default_factory=dict)
    """Where in the request each new sequence number stands."""
    arrivals: list[PastOutcome] = field(default_factory=list)
    values: dict[int, float] = field(default_factory=dict)
    replacements: list[KitReplaced] = field(default_factory=list)
    confirmations: dict[int, list[ArrivalConfirmed]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """By stage: what was entered since the restore, and had first come in that stage."""
    closing_times: dict[int, datetime] = field(default_factory=dict)
    _kits: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._plain_ids = {plain_form(person.id): person.id for person in self.known.values()}
        self._pause = self.ledger.since_restore()

    def add_assignment(self, position: int, lost: LostAssignment) -> Iterator[Mistake]:
        state, design = self.ledger.state, self.ledger.state.design
        named, contradictions = site_among(state, lost.covariates, lost.site)
        if mistakes := [
            *design.covariates.mistakes(lost.covariates),
            *contradictions,
            *(mistake.under("arm") for mistake in design.arm_mistakes(lost.arm)),
            *site_mistakes(state, named),
        ]:
            yield from mistakes
            return
        site, arm = site_name(state, named), design.arm_number(lost.arm)
        profile = state.profile(lost.covariates, site)
        sequence = state.enrolled + len(self.people) + 1
        earliest = self.people[-1].stage if self.people else state.stage
        if known := self.known.get(fold(lost.id)):
            same = design.covariates.named(known.profile) == design.covariates.named(profile)
            if not same or (lost.stage, arm) != (known.stage, known.arm):
                yield Mistake(("id",), "This id is stored with another stage, arm or covariates.")
        elif alike := self._plain_ids.get(plain_form(lost.id)):
            yield Mistake(("id",), look_alike_mistake(lost.id, alike))
        elif sequence > design.size or state.stopped_at is not None:
            yield Mistake(("id",), "Enrolment had ended before this; check the list for repeats.")
        elif not earliest <= lost.stage <= len(design.stages):
            yield Mistake(
                ("stage",),
                f"Give a stage from {earliest} to {len(design.stages)}, with the list in order of "
                "randomization.",
            )
        else:
            when = lost.enrolled_at or self.ledger.now
            yield from site_factor_mistakes(state.protocol, state.sites, site, profile)
            yield from design.late_arm_mistakes(arm, lost.stage)
            self._plain_ids[plain_form(lost.id)] = lost.id
            person = Person.undrawn(
                sequence=sequence,
                participant_id=lost.id,
                site=site,
                stage=lost.stage,
                profile=profile,
                arm=arm,
                origin="recovered",
                enrolled_at=when,
            )
            self.known[fold(lost.id)], self.positions[sequence] = person, position
            self.people.append(person)
            self.open_stage = max(self.open_stage, lost.stage)

    def add_kit(self, lost: LostAssignment, *, needed: bool) -> Iterator[Mistake]:
        """Of an assignment in which no mistake was found."""
        person, place = self.known[fold(lost.id)], ("kit",)
        is_new = person.sequence in self.positions
        if lost.kit is None:
            if needed and is_new and self.ledger.state.protocol.kits:
                yield Mistake(
                    place,
                    "Give their kit's code, or it may be given again. If it is not known, set "
                    "`unchecked`.",
                )
            return
        [kit] = self.ledger.kits.find([lost.kit])
        if kit is None:
            yield Mistake(place, "No kit has this code. If its list was lost too, load that first.")
        elif kit.participant == person.id:
            return
        elif not kit.was_never_given or kit.number in self._kits or kit.arm != person.arm:
            yield Mistake(place, "This kit is someone else's, or of another arm. Check it.")
        else:
            self._kits.add(kit.number)
            if is_new:
                person.kit = kit.code
            else:
                self.replacements.append(KitReplaced(person, kit.code))

    def add_outcome(self, lost: LostOutcome) -> Iterator[Mistake]:
        state = self.ledger.state
        yield from state.design.outcome.mistakes(lost.value)
        if (person := self.known.get(fold(lost.participant))) is None:
            yield Mistake(("participant",), "Nobody has this id, in the trial or in this list.")
            return
        stored = self.values.get(person.sequence, person.value)
        if stored is not None:
            if stored != lost.value and not was_superseded(person, lost.value):
                yield Mistake(("value",), "Another value is stored. Send this as a correction.")
            elif person.id in self._pause.new_outcomes:
                yield from self._confirm(person, "outcome", lost.stage)
        elif duplicate := duplicate_mistake(self.ledger, person):
            yield Mistake(("participant",), duplicate)
        elif was_superseded(person, lost.value):
            yield Mistake(("value",), retracted_mistake(person))
        elif mistakes := list(self._stage_mistakes(lost.stage, max(person.stage, state.stage))):
            yield from mistakes
        else:
            self.values[person.sequence] = lost.value
            self.arrivals.append(PastOutcome(person, lost.value, lost.observed_at, lost.stage))
            self.open_stage = max(self.open_stage, lost.stage)

    def add_correction(self, lost: LostCorrection) -> Iterator[Mistake]:
        person = self.known.get(fold(lost.participant))
        if person is None:
            yield Mistake(("participant",), "Nobody has this id, in the trial or in this list.")
        elif person.id in self._pause.corrected:
            yield from self._confirm(person, "corrections", lost.stage)
        elif lost.stage >= self.ledger.state.stage and not self._was_confirmed(person):
            detail = (
                "Nothing of theirs was corrected since the restore. Enter the correction first."
            )
            yield Mistake(("participant",), detail)

    def add_closings(self, request: LostEntries) -> Iterator[Mistake]:
        """Find when each lost stage closed, which decides the values that its interim counted."""
        state = self.ledger.state
        for at, closing in enumerate(request.closings):
            if closing.closed_at > self.ledger.now:
                yield Mistake(("closings", at, "closed_at"), "This time is still to come.")
            self.closing_times[closing.stage] = closing.closed_at
        if not state.design.outcome.counts_after_days or request.unchecked:
            return
        for position in self.positions.values():
            if request.participants[position].enrolled_at is None:
                detail = "Give the time, since it decides which interims count their outcome."
                yield Mistake(("participants", position, "enrolled_at"), detail)
        if state.protocol.stage_close == "when_full":
            # A full stage is closed by the enrolment that opens the next.
            for person in self.people:
                self.closing_times.setdefault(person.stage - 1, person.enrolled_at)
        for stage in range(state.stage, self.open_stage):
            if stage not in self.closing_times and not state.protocol.stage_ends:
                detail = (
                    f"Say when stage {stage} closed, since that decides which values its interim "
                    "counted. If it is not known, set `unchecked`."
                )
                yield Mistake(("closings",), detail)

    def _confirm(self, person: Person, what: Confirmed, stage: int) -> Iterator[Mistake]:
        """What came in a stage that has closed again since can only count from the open one."""
        stage = max(stage, self.ledger.state.stage)
        if mistakes := list(self._stage_mistakes(stage, self.ledger.state.stage)):
            yield from mistakes
        else:
            self.confirmations[stage].append(ArrivalConfirmed(person, what))
            self.open_stage = max(self.open_stage, stage)

    def _was_confirmed(self, person: Person) -> bool:
        """Say whether an earlier try of this request has taken their correction in."""
        ledger = self.ledger
        key = ledger.state.key
        found = latest_rows(
            ledger.connection, key, action="arrival-confirmed", participant=person.id, limit=1
        )
        return bool(found)

    def _stage_mistakes(self, stage: int, earliest: int) -> Iterator[Mistake]:
        last = self.ledger.state.design.horizon + 1
        if not earliest <= stage <= last:
            yield Mistake(("stage",), f"Give a stage from {earliest} to {last}.")

    def reach(self, stage: int | None) -> Iterator[Mistake]:
        if stage is None:
            return
        if mistakes := list(self._stage_mistakes(stage, self.open_stage)):
            yield from mistakes
        else:
            self.open_stage = stage


def check_lost_entries(ledger: Ledger, request: LostEntries) -> LostEntryCheck:
    lost = LostEntryCheck(
        ledger, {fold(p.id): p for p in ledger.people.everyone()}, ledger.state.stage
    )

    def mistakes() -> Iterator[Mistake]:
        for at, assignment in enumerate(request.participants):
            found = [*lost.add_assignment(at, assignment)] or lost.add_kit(
                assignment, needed=not request.unchecked
            )
            yield from (m.under("participants", at) for m in found)
        for at, outcome in enumerate(request.outcomes):
            yield from (m.under("outcomes", at) for m in lost.add_outcome(outcome))
        for at, correction in enumerate(request.corrections):
            yield from (m.under("corrections", at) for m in lost.add_correction(correction))
        yield from lost.reach(request.stage)
        yield from lost.add_closings(request)

    refuse_mistakes(mistakes())
    return lost
