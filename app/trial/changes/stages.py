"""A stage closes: its interim is run and stored, and the next stage opens."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np

from app.common.clock import stamp
from app.stats.arrays import Chances
from app.stats.methods.interface import as_plan
from app.trial.changes.base import Change, is_importing
from app.trial.counting import Counted, count_at_close
from app.trial.draw import as_stored, from_trail, to_trail
from app.trial.interim import InterimRecord, StoredInterim, Trigger
from app.trial.person import enrolment_times_of, records_of
from app.trial.since_restore import PauseWatch
from app.trial.store import TrialStore
from app.trial.trail.chain import Computed, Event, Fields
from app.trial.trail.verification import require


@dataclass(slots=True)
class StageClosed(Change):
    action = "stage-closed"
    trigger: Trigger
    closed_at: datetime
    ran_with: list[Chances] | None = None
    """For an imported stage: the probabilities that the other system used."""
    no_results: bool = False
    """It was closed by hand, by someone who was not shown its interim."""
    sets_aside: bool = True
    """After a restore, its interim leaves out what was entered in the pause. Releases up to 0.2.0
    did not."""

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        state.require_incomplete()
        due = state.stage <= state.design.horizon and self._is_due(trial)
        require(due, "the stage was not due to close in this way")
        if self.ran_with:
            trial.stages.replace_targets(list(map(as_stored, self.ran_with)))

        pause = trial.since_restore() if state.recovering and self.sets_aside else PauseWatch()
        records, notes = self._records_to_count(trial, pause)
        used = trial.stages.probabilities()
        result = state.method.interim(
            state.design,
            records,
            state.stage,
            as_plan(used),
            trial.stages.looks(),
            stopped_at=state.stopped_at,
        )
        result.interim.notes = [*notes, *result.interim.notes]
        interim = StoredInterim(
            **dict(result.interim), closed_at=self.closed_at, trigger=self.trigger
        )
        written = [list(map(to_trail, stage)) for stage in used]
        new: Fields = {
            "stage": state.stage,
            "trigger": self.trigger,
            "closed_at": stamp(self.closed_at),
            "probabilities": written[-1] if len(used) == state.stage else [],
            "interim": Computed(interim),
            "next_probabilities": Computed(list(map(to_trail, result.next_probabilities))),
        }
        if self.no_results:
            new["no_results"] = True
        if pause.ids:
            new["set_aside"] = pause.ids
        inputs: Fields = {"stage": state.stage, "method_version": state.method_version}
        inputs |= {"probabilities": np.array(written), **result.inputs}
        trial.stages.add_interim(InterimRecord(interim, new["interim"].text, inputs))
        state.stage += 1
        state.stage_enrolled = 0
        _carry_into_open_stage(trial, pause)
        trial.stages.add_targets(state.stage, 0, list(map(as_stored, result.next_probabilities)))
        return self.event(None, new)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        new = entry["new"]
        ran_with = (
            list(map(from_trail, new["probabilities"])) if new["trigger"] == "import" else None
        )
        closed_at = datetime.fromisoformat(new["closed_at"])
        return cls(
            new["trigger"], closed_at, ran_with, new.get("no_results", False), "set_aside" in new
        )

    def _records_to_count(self, trial: TrialStore, pause: PauseWatch) -> Counted:
        """Give what the interim goes by, with notes on the values that came early."""
        state = trial.state
        if pause.ids:
            people = [pause.before_the_pause(person, state) for person in trial.people.everyone()]
            times = enrolment_times_of(people)
            return count_at_close(trial, records_of(people), times, self.closed_at)
        outcome = state.design.outcome
        goes_by_dates = outcome.counts_after_days or outcome.due_after_days
        if goes_by_dates or state.method.needs_people(state.design):
            return count_at_close(
                trial, trial.people.records(), trial.people.enrolment_times(), self.closed_at
            )
        return Counted(trial.people.records(), [])

    def _is_due(self, trial: TrialStore) -> bool:
        state = trial.state
        cut_off = state.passed_cut_off(trial.now)
        return {
            "manual": cut_off is None,
            "when_full": state.closes_on_next_enrolment,
            "calendar": self.closed_at == cut_off,
            "import": is_importing(trial),
            "recovery": state.recovering,
            "amendment": state.must_close_stage,
        }[self.trigger]


def _carry_into_open_stage(trial: TrialStore, pause: PauseWatch) -> None:
    """An outcome that came in the pause came after every stage that is closed again."""
    state = trial.state
    for participant in sorted(pause.new_outcomes):
        person = trial.people.find(participant)
        if person is None or person.outcome is None:
            continue
        moved = person.outcome._replace(
            delay=state.stage - person.stage, late=state.takes_late_outcomes
        )
        state.count_outcome(person.outcome.delay, -1)
        state.count_outcome(moved.delay, 1)
        trial.people.save_measurement(person, moved)
