"""A participant joins the trial."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

from app.stats.assignment.registry import rule_for
from app.storage.ledger.chain import Event, Fields
from app.storage.ledger.changes.base import Change, is_importing
from app.storage.ledger.difference import is_close, require
from app.storage.ledger.draw import Draw, draw
from app.storage.ledger.person import Person
from app.storage.ledger.store import TrialStore


@dataclass(slots=True)
class ParticipantEnrolled(Change):
    action = "participant-enrolled"
    person: Person

    @classmethod
    def randomized(
        cls, trial: TrialStore, participant_id: str, site: str | None, stratum: int
    ) -> Self:
        state = trial.state
        drawn = next_draw(trial, stratum, state.seed_list[-1])
        placed = state.enrolled + 1, participant_id, site, state.stage, stratum
        return cls(Person(*placed, drawn.arm, *drawn, "randomized", trial.now))

    def apply(self, trial: TrialStore) -> Event:
        state, person = trial.state, self.person
        if person.origin == "randomized":
            state.require_enrolling()
            require(not state.closes_on_next_enrolment, "its stage was full")
        else:
            state.require_room()
        in_turn = (person.sequence, person.stage) == (state.enrolled + 1, state.stage)
        require(in_turn, "its number or stage is out of turn")

        trial.add_person(person)
        state.enrolled, state.stage_enrolled = state.enrolled + 1, state.stage_enrolled + 1
        allocation = state.design.allocation
        if rule_for(allocation).remembers:
            cell = trial.cell(person.stratum)
            trial.save_cell(person.stratum, cell.after(allocation, person.arm))
        return self.event(None, person.assignment_fields(state.design), person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        design, new = trial.state.design, entry["new"]
        trial.state.require_room()
        person = Person(
            new["sequence"],
            entry["participant"],
            entry["site"],
            new["stage"],
            design.strata.number(new["covariates"]),
            design.arm_number(new["arm"]),
            new["probability"],
            new["random_number"],
            new["origin"],
            datetime.fromisoformat(new["enrolled_at"]),
        )
        if seed := _seed_behind(person, trial):
            drawn = next_draw(trial, person.stratum, seed)
            stored = Draw(new["probability"], new["random_number"])
            require(stored.random_number == drawn.random_number, "the seed gives another number")
            require(
                is_close(stored.probability, drawn.probability),
                "the probability differs from the recomputed one",
            )
            require(stored.arm == person.arm, "the seed and the probability give the other arm")
        return cls(person)


def next_draw(trial: TrialStore, stratum: int, seed: str) -> Draw:
    """What this seed gives the next participant, if they are of this stratum."""
    state = trial.state
    return draw(state.design.allocation, trial.cell(stratum), seed, state.enrolled + 1)


def _seed_behind(person: Person, trial: TrialStore) -> str | None:
    state = trial.state
    if person.origin == "randomized":
        return state.seed_list[-1]
    if person.origin == "recovered":
        require(state.recovering, "it was taken in without a restore")
        return None if person.random_number is None else state.lost_seed
    require(person.origin == "imported" and is_importing(trial), "it is no part of an import")
    require(person.random_number is None, "an imported assignment has no random number")
    return None
