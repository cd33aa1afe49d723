"""A participant joins the trial."""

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
        state, person = trial.state, self.person
        if person.origin == "randomized":
            state.require_enrolling()
            require(not state.closes_on_next_enrolment, "its stage was full")
        else:
            state.require_room()
        in_turn = (person.sequence, person.stage) == (state.enrolled + 1, state.stage)
        require(in_turn, "its number or stage is out of turn")
        if state.design.dropped_after:
            require(person.arm in state.design.open_arms(person.stage), "its arm was closed")

        if person.origin == "randomized" and state.protocol.kits:
            require_stock(state, trial.kits, person.site, trial.now.date())
            give_drawn_kit(trial, person)
        elif person.kit:
            give_remembered_kit(trial, person, person.kit)
        trial.people.add(person)
        state.enrolled, state.stage_enrolled = state.enrolled + 1, state.stage_enrolled + 1
        if (rule := state.rule).remembers:
            groups, targets = (
                groups_of(rule, state.stage, person.profile),
                trial.stages.targets(person.stratum),
            )
            trial.remember(RuleUpdate(groups, targets, person.arm, person.draw))
        return self.event(
            None, person.assignment_fields(state.design) | _added(trial, person), person
        )

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        state, new = trial.state, entry["new"]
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
        person.kit = new.get("kit") if person.origin == "recovered" else None
        require(_added(trial, person).keys() <= new.keys(), "it lacks its answers or its kit")
        if seed := _seed_behind(person, new["random_number"], trial):
            stored = Draw(from_trail(new["probability"]), new["random_number"])
            number, targets = (
                random_number(seed, state.enrolled + 1),
                trial.stages.targets(person.stratum),
            )
            require(stored.random_number == number, "the seed gives another number")
            require(len(stored.chances) == len(targets), WRONG_CHANCES)
            # Those of a rule that remembers are checked with others' by `RuleReplay`.
            if stored.chances != targets and not state.rule.remembers:
                require(all(map(is_close, stored.chances, targets)), WRONG_CHANCES)
            require(stored.arm == person.arm, "the seed and the probability give another arm")
            person.keep_draw(stored)
        return cls(person)


def _added(trial: TrialStore, person: Person) -> Fields:
    """The service takes nobody for whom an answer is no, so the answers need no storing apart."""
    protocol = trial.state.protocol
    added: Fields = {}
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
