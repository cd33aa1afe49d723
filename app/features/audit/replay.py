"""Living through a trial again from its trail and seeds, checking every step.

Each step goes on from the stored numbers, once they are found close to the recomputed ones, so
rounding cannot build up or flip an assignment.
"""

import json
from collections.abc import Callable
from datetime import datetime

from app.common.requests.text import fold
from app.features.audit.compare import require, require_close
from app.features.reports.final import build_report
from app.stats.methods import METHOD_VERSION
from app.storage.ledger.chain import Action, Fields, commit_to
from app.storage.ledger.draw import Cell, Draw, draw
from app.storage.ledger.history import History, StoredInterim, analyse_open_stage
from app.storage.ledger.person import Person, records_of
from app.storage.ledger.state import TrialState


class Replay:
    def __init__(self, first: Fields, seeds: list[str]) -> None:
        require(first["action"] == "trial-created", "it does not create the trial")
        new = first["new"]
        require(
            new["method_version"] == METHOD_VERSION,
            "its version of the method is not in this release; upgrade Lagwise",
        )
        design = new["protocol"]["design"]
        factors = {name: design["factors"][name] for name in new["factor_order"]}
        require(factors == design["factors"], "the order of the factors leaves one out")
        protocol = json.dumps({**new["protocol"], "design": {**design, "factors": factors}})
        self.state = TrialState.new(protocol, seeds[0], METHOD_VERSION, _time(first["at"]))
        require(
            self.state.commitment == new["commitment"] == first["previous"],
            "the seed and the design do not give the hash that the trial was created with",
        )
        self.unused_seeds = seeds[1:]
        self.cells = [Cell(0.5)] * len(self.state.design.strata)
        self.history = History(self.state, probabilities=[[0.5] * len(self.cells)])
        self.report: Fields | None = None
        self._people: dict[str, Person] = {}
        self._steps: dict[Action, Callable[[Fields], None]] = {
            "sites-added": self._add_sites,
            "participant-enrolled": self._enrol,
            "outcome-recorded": self._record_outcome,
            "outcome-corrected": self._correct_outcome,
            "outcome-retracted": self._retract_outcome,
            "baseline-corrected": self._correct_baseline,
            "status-changed": self._change_status,
            "participant-unblinded": self._unblind,
            "stage-closed": self._close_stage,
            "trial-paused": self._pause,
            "trial-resumed": self._resume,
            "trial-stopped": self._stop,
            "trial-restored": self._restore,
            "trial-completed": self._complete,
            "unblinded-read": lambda _: None,
        }

    def apply(self, entry: Fields) -> None:
        self._now = _time(entry["at"])
        # An import is one transaction with the trial's creation, so its entries share that time.
        self._importing = self._now == self.state.created_at
        if entry["action"] not in ("stage-closed", "trial-restored") and not self._importing:
            require(not self.state.passed_cut_off(self._now), "its stage was past its cut-off")
        self._steps[entry["action"]](entry)

    def _add_sites(self, entry: Fields) -> None:
        self.state.add_sites(entry["new"]["sites"])

    def _enrol(self, entry: Fields) -> None:
        state, design, new = self.state, self.state.design, entry["new"]
        require(fold(entry["participant"]) not in self._people, "this id was enrolled before")
        state.require_room()
        person = Person(
            state.enrolled + 1,
            entry["participant"],
            entry["site"],
            state.stage,
            design.strata.number(new["covariates"]),
            design.arm_number(new["arm"]),
            new["probability"],
            new["random_number"],
            new["origin"],
            _time(new["enrolled_at"]),
        )
        require(person.assignment_fields(design) == new, "its number or stage is out of turn")
        if seed := self._seed_behind(person):
            drawn = draw(design.allocation, self.cells[person.stratum], seed, person.sequence)
            require(drawn.random_number == person.random_number, "the seed gives another number")
            require_close(person.probability, drawn.probability, "the probability")
            stored = Draw(new["probability"], drawn.random_number)
            require(stored.arm == person.arm, "the seed and the probability give the other arm")
        state.count_enrolment()
        self.cells[person.stratum] = self.cells[person.stratum].after(person.arm)
        self._people[fold(person.id)] = person
        self.history.people.append(person)

    def _seed_behind(self, person: Person) -> str | None:
        state = self.state
        if person.origin == "randomized":
            state.require_enrolling()
            require(not state.closes_on_next_enrolment, "its stage was full")
            return state.seed_list[-1]
        if person.origin == "recovered":
            require(state.recovering, "it was taken in without a restore")
            return None if person.random_number is None else state.lost_seed
        require(person.origin == "imported" and self._importing, "it is no part of an import")
        require(person.random_number is None, "an imported assignment has no random number")
        return None

    def _record_outcome(self, entry: Fields) -> None:
        state, person, new = self.state, self._person(entry), entry["new"]
        require(person.value is None, "the participant had an outcome already")
        observed_at = new["observed_at"] and _time(new["observed_at"])
        late = state.takes_late_outcomes
        person.take_outcome(new["value"], observed_at, state.stage, self._now, late=late)
        require(person.outcome_fields() == new, "its delay does not follow from the stages")
        state.outcomes += 1

    def _correct_outcome(self, entry: Fields) -> None:
        person, new = self._person_with_outcome(entry), entry["new"]
        person.value = new["value"]
        person.observed_at = new["observed_at"] and _time(new["observed_at"])
        require(person.outcome_fields() == new, "a correction cannot change the delay")

    def _retract_outcome(self, entry: Fields) -> None:
        self._person_with_outcome(entry).retract_outcome()
        self.state.outcomes -= 1

    def _correct_baseline(self, entry: Fields) -> None:
        self.state.require_incomplete()
        person, strata = self._person(entry), self.state.design.strata
        require(entry["old"]["covariates"] == strata[person.current_stratum], _NOT_AS_IT_WAS)
        person.correct_baseline(strata.number(entry["new"]["covariates"]))

    def _change_status(self, entry: Fields) -> None:
        self.state.require_incomplete()
        person = self._person(entry)
        require(entry["old"] == person.status_fields(), _NOT_AS_IT_WAS)
        person.status, person.same_as = entry["new"]["status"], entry["new"]["same_as"]

    def _unblind(self, entry: Fields) -> None:
        person = self._person(entry)
        require(entry["new"]["arm"] == self.state.design.arms[person.arm], "it gave the wrong arm")
        person.unblinded = True

    def _close_stage(self, entry: Fields) -> None:
        state, history, new = self.state, self.history, entry["new"]
        state.require_incomplete()
        require(new["stage"] == state.stage, "that stage was not open")
        trigger, closed_at = new["trigger"], _time(new["closed_at"])
        may_close = {
            "manual": not state.passed_cut_off(self._now),
            "when_full": state.closes_on_next_enrolment,
            "calendar": closed_at == state.passed_cut_off(self._now),
            "import": self._importing,
            "recovery": state.recovering,
        }
        require(may_close[trigger], "the stage was not due to close in this way")
        if self.cells and trigger == "import":
            history.probabilities[-1] = new["probabilities"]
        in_force = history.probabilities[-1] if self.cells else []
        require(new["probabilities"] == in_force, "the stage ran with other probabilities")
        closing = analyse_open_stage(
            state,
            records_of(history.people),
            history.probabilities,
            history.looks,
            trigger,
            closed_at,
        )
        require_close(new["interim"], closing.interim.model_dump(mode="json"), "the interim")
        require_close(new["next_probabilities"], closing.next_probabilities, "the next probability")
        history.interims.append(StoredInterim.model_validate(new["interim"]))
        state.open_next_stage()
        self.cells = [Cell(probability) for probability in new["next_probabilities"]]
        if self.cells:
            history.probabilities.append(new["next_probabilities"])

    def _pause(self, _entry: Fields) -> None:
        self.state.paused = True

    def _resume(self, _entry: Fields) -> None:
        self.state.resume()

    def _stop(self, entry: Fields) -> None:
        self.state.require_room()
        self.state.stop(entry["reason"])

    def _restore(self, entry: Fields) -> None:
        require(self.unused_seeds, "its new seed is missing")
        seed = self.unused_seeds.pop(0)
        require(
            commit_to(self.state.stored_design, seed) == entry["new"]["commitment"],
            "the new seed does not give the hash that was recorded",
        )
        self.state.restore(seed)

    def _complete(self, entry: Fields) -> None:
        self.state.require_incomplete()
        self.state.complete(self._now)
        self.report = entry["new"]["report"]
        computed = build_report(self.history, entry["reason"])
        require_close(self.report, computed.model_dump(mode="json"), "the report")

    def _person(self, entry: Fields) -> Person:
        require(fold(entry["participant"]) in self._people, "this id was not enrolled")
        return self._people[fold(entry["participant"])]

    def _person_with_outcome(self, entry: Fields) -> Person:
        person = self._person(entry)
        if not person.late:
            self.state.require_incomplete()
        require(
            person.value is not None and entry["old"] == person.outcome_fields(), _NOT_AS_IT_WAS
        )
        return person


_NOT_AS_IT_WAS = "the old value is not the one that stood"


def _time(text: str) -> datetime:
    return datetime.fromisoformat(text)
