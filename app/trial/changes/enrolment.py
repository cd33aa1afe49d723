"""The change that enrols a participant: one who is randomized now, imported or recovered.

Verification runs this for every participant, so it is kept quick.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

from app.trial.assigning import RuleUpdate, groups_of
from app.trial.changes.base import Change, is_importing
from app.trial.dispensing import give_drawn_kit, give_remembered_kit, require_stock
from app.trial.draw import Draw, from_trail, random_number
from app.trial.person import Person
from app.trial.replay.rule_replay import WRONG_CHANCES
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields
from app.trial.trail.verification import is_close, require


@dataclass(slots=True)
class ParticipantEnrolled(Change):
    action = "participant-enrolled"
    person: Person
    """One who was recovered after a restore comes with the code of their kit, if it is known."""

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        person = self.person
        if person.origin == "randomized":
            state.require_enrolling(person.site)
            require(not state.closes_on_next_enrolment, "its stage was full")
        else:
            state.require_room()
        in_turn = person.sequence == state.enrolled + 1 and person.stage == state.stage
        require(in_turn, "its number or stage is out of turn")
        if state.design.stages_ended_by_arms:
            require(person.arm in state.design.open_arms(person.stage), "its arm was closed")

        if person.origin == "randomized" and state.protocol.kits:
            require_stock(state, trial.kits, person.site, trial.now.date())
            give_drawn_kit(trial, person)
        elif person.kit:
            give_remembered_kit(trial, person, person.kit)

        trial.people.add(person)
        state.enrolled += 1
        state.stage_enrolled += 1
        if state.rule.remembers:
            groups = groups_of(state.rule, state.stage, person.profile)
            targets = trial.stages.targets(person.stratum)
            trial.remember(RuleUpdate(groups, targets, person.arm, person.draw))
        new = person.assignment_fields(state.design) | _eligibility_and_kit(trial, person)
        return self.event(new=new, about=person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        state = trial.state
        new = entry["new"]
        state.require_room()
        person = Person.undrawn(
            sequence=new["sequence"],
            participant_id=entry["participant"],
            site=entry["site"],
            stage=new["stage"],
            profile=state.profile(new["covariates"], entry["site"]),
            arm=state.design.arm_number(new["arm"]),
            origin=new["origin"],
            enrolled_at=datetime.fromisoformat(new["enrolled_at"]),
        )
        if person.origin == "recovered":
            person.kit = new.get("kit")
        required_fields = _eligibility_and_kit(trial, person).keys()
        require(required_fields <= new.keys(), "it lacks its answers or its kit")

        # Where a seed gave the arm, the stored draw must be the one that the seed makes.
        seed = _seed_behind(person, new["random_number"], trial)
        if seed:
            draw = Draw(from_trail(new["probability"]), new["random_number"])
            seed_number = random_number(seed, state.enrolled + 1)
            targets = trial.stages.targets(person.stratum)
            require(draw.random_number == seed_number, "the seed gives another number")
            require(len(draw.chances) == len(targets), WRONG_CHANCES)
            # Under a rule that remembers, `RuleReplay` checks the chances later, many at a time.
            if draw.chances != targets and not state.rule.remembers:
                require(all(map(is_close, draw.chances, targets)), WRONG_CHANCES)
            require(draw.arm == person.arm, "the seed and the probability give another arm")
            person.keep_draw(draw)
        return cls(person)


def _eligibility_and_kit(trial: TrialStore, person: Person) -> Fields:
    """Give the fields that an entry has only if the trial has eligibility questions or kits."""
    protocol = trial.state.protocol
    fields: Fields = {}
    if protocol.eligibility and person.origin == "randomized":
        # The service takes nobody for whom an answer is no, so every answer was yes.
        fields["eligibility"] = dict.fromkeys(protocol.eligibility, True)
    if protocol.kits:
        fields["kit"] = person.kit
    return fields


def _seed_behind(person: Person, stored_number: float | None, trial: TrialStore) -> str | None:
    """Give the seed that drew their arm, if one did, and check that their origin was possible."""
    state = trial.state
    if person.origin == "randomized":
        return state.seed_list[-1]
    if person.origin == "recovered":
        require(state.recovering, "it was taken in without a restore")
        return None if stored_number is None else state.lost_seed
    require(person.origin == "imported" and is_importing(trial), "it is no part of an import")
    require(stored_number is None, "an imported assignment has no random number")
    return None
