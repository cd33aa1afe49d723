"""Sorting a list of lost entries into what is new, what is stored already, and what is wrong."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import fold
from app.features.recovery.schemas import LostAssignment, LostEntries, LostOutcome
from app.storage.ledger.backfill import PastOutcome
from app.storage.ledger.changes.kits import KitReplaced
from app.storage.ledger.enrolment_checks import (
    look_alike_mistake,
    site_among,
    site_factor_mistakes,
    site_mistakes,
    site_name,
)
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.outcome_checks import duplicate_mistake, retracted_mistake
from app.storage.ledger.person import Person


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
    _kits: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._plain_ids = {plain_form(person.id): person.id for person in self.known.values()}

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
                sequence, lost.id, site, lost.stage, profile, arm, "recovered", when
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
        elif kit.status != "in_stock" or kit.number in self._kits or kit.arm != person.arm:
            yield Mistake(place, "This kit is someone else's, damaged or of another arm. Check it.")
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
        earliest, last = max(person.stage, state.stage), state.design.horizon + 1
        if (stored := self.values.get(person.sequence, person.value)) is not None:
            if stored != lost.value:
                yield Mistake(("value",), "Another value is stored. Send this as a correction.")
        elif duplicate := duplicate_mistake(self.ledger, person):
            yield Mistake(("participant",), duplicate)
        elif lost.value == person.retracted_value:
            yield Mistake(("value",), retracted_mistake(person))
        elif not earliest <= lost.stage <= last:
            yield Mistake(("stage",), f"Give a stage from {earliest} to {last}.")
        else:
            self.values[person.sequence] = lost.value
            self.arrivals.append(PastOutcome(person, lost.value, lost.observed_at, lost.stage))
            self.open_stage = max(self.open_stage, lost.stage)

    def reach(self, stage: int | None) -> Iterator[Mistake]:
        last = self.ledger.state.design.horizon + 1
        if stage is not None and not self.open_stage <= stage <= last:
            yield Mistake(("stage",), f"Give a stage from {self.open_stage} to {last}.")
        self.open_stage = stage or self.open_stage


def check_lost_entries(ledger: Ledger, request: LostEntries) -> LostEntryCheck:
    lost = LostEntryCheck(ledger, {fold(p.id): p for p in ledger.everyone()}, ledger.state.stage)

    def mistakes() -> Iterator[Mistake]:
        for at, assignment in enumerate(request.participants):
            found = [*lost.add_assignment(at, assignment)] or lost.add_kit(
                assignment, needed=not request.unchecked
            )
            yield from (m.under("participants", at) for m in found)
        for at, outcome in enumerate(request.outcomes):
            yield from (m.under("outcomes", at) for m in lost.add_outcome(outcome))
        yield from lost.reach(request.stage)

    refuse_mistakes(mistakes())
    return lost
