"""A participant joins the trial."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

from app.stats.design.covariates import Profile
from app.storage.ledger.assigning import next_draw, remember
from app.storage.ledger.chain import Event, Fields
from app.storage.ledger.changes.base import Change, is_importing
from app.storage.ledger.difference import is_close, require
from app.storage.ledger.dispensing import drawn_kit, give, remembered_kit, require_stock
from app.storage.ledger.draw import Draw, from_trail
from app.storage.ledger.person import Person
from app.storage.ledger.store import TrialStore


@dataclass(slots=True)
class ParticipantEnrolled(Change):
    action = "participant-enrolled"
    person: Person
    """One who was recovered after a restore comes with the code of their kit, if it is known."""

    @classmethod
    def randomized(
        cls, trial: TrialStore, participant_id: str, site: str | None, profile: Profile
    ) -> Self:
        state = trial.state
        drawn = next_draw(trial, profile, state.seed_list[-1])
        placed = state.enrolled + 1, participant_id, site, state.stage, profile
        person = Person.undrawn(*placed, drawn.arm, "randomized", trial.now)
        person.keep_draw(drawn)
        return cls(person)

    def apply(self, trial: TrialStore) -> Event:
        state, person = trial.state, self.person
        if person.origin == "randomized":
            state.require_enrolling()
            require(not state.closes_on_next_enrolment, "its stage was full")
        else:
            state.require_room()
        in_turn = (person.sequence, person.stage) == (state.enrolled + 1, state.stage)
        require(in_turn, "its number or stage is out of turn")
        require(
            not any(state.design.late_arm_mistakes(person.arm, person.stage)), "its arm was closed"
        )

        if person.origin == "randomized" and state.protocol.kits:
            require_stock(state, trial.kits, person.site, trial.now.date())
            give(trial, person, drawn_kit(trial, person))
        elif person.kit:
            give(trial, person, remembered_kit(trial, person, person.kit))
        trial.add_person(person)
        state.enrolled, state.stage_enrolled = state.enrolled + 1, state.stage_enrolled + 1
        remember(trial, person)
        return self.event(
            None, person.assignment_fields(state.design) | _added(trial, person), person
        )

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        design, new = trial.state.design, entry["new"]
        trial.state.require_room()
        person = Person.undrawn(
            new["sequence"],
            entry["participant"],
            entry["site"],
            new["stage"],
            trial.state.profile(new["covariates"], entry["site"]),
            design.arm_number(new["arm"]),
            new["origin"],
            datetime.fromisoformat(new["enrolled_at"]),
        )
        person.kit = new.get("kit") if person.origin == "recovered" else None
        require(_added(trial, person).keys() <= new.keys(), "it lacks its answers or its kit")
        if seed := _seed_behind(person, new["random_number"], trial):
            drawn = next_draw(trial, person.profile, seed)
            stored = Draw(from_trail(new["probability"]), new["random_number"])
            require(stored.random_number == drawn.random_number, "the seed gives another number")
            require(
                len(stored.chances) == len(drawn.chances)
                and all(map(is_close, stored.chances, drawn.chances)),
                "the probability differs from the recomputed one",
            )
            require(stored.arm == person.arm, "the seed and the probability give another arm")
            person.keep_draw(stored)
        return cls(person)


def _added(trial: TrialStore, person: Person) -> Fields:
    """The service takes nobody for whom an answer is no, so the answers need no storing apart."""
    protocol, added = trial.state.protocol, Fields()
    if protocol.eligibility and person.origin == "randomized":
        added["eligibility"] = dict.fromkeys(protocol.eligibility, True)
    if protocol.kits:
        added["kit"] = person.kit
    return added


def _seed_behind(person: Person, number: float | None, trial: TrialStore) -> str | None:
    state = trial.state
    if person.origin == "randomized":
        return state.seed_list[-1]
    if person.origin == "recovered":
        require(state.recovering, "it was taken in without a restore")
        return None if number is None else state.lost_seed
    require(person.origin == "imported" and is_importing(trial), "it is no part of an import")
    require(number is None, "an imported assignment has no random number")
    return None
