"""The change that closes a stage: its interim analysis is run and stored, and the next opens."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np

from app.common.clock import stamp
from app.stats.arrays import Chances
from app.stats.methods.interface import InterimResult, as_plan
from app.trial.as_records import enrolment_times_of, records_of
from app.trial.changes.base import Change, is_importing
from app.trial.counting import CountedRecords, count_at_close
from app.trial.draw import as_stored, from_trail, to_trail
from app.trial.interim import InterimRecord, StoredInterim, Trigger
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
    """For an imported stage, these are the probabilities that the other system used."""
    no_results: bool = False
    """It was closed by hand, by someone who was not shown its interim."""
    sets_aside: bool = True
    """After a restore, its interim leaves out what was entered in the pause.

    Releases up to 0.2.0 did not, so a replay goes by what the entry says.
    """

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        state.require_incomplete()
        is_due = state.stage <= state.design.horizon and self._is_due(trial)
        require(is_due, "the stage was not due to close in this way")
        if self.ran_with:
            trial.stages.replace_targets([as_stored(chances) for chances in self.ran_with])

        pause = PauseWatch()
        if state.recovering and self.sets_aside:
            pause = trial.since_restore()
        result, past_probabilities = self._analyse(trial, pause)
        interim = StoredInterim(
            **dict(result.interim), closed_at=self.closed_at, trigger=self.trigger
        )
        computed_interim = Computed(interim)

        # A follow-up stage enrols nobody, so it has no probabilities.
        is_enrolling_stage = len(past_probabilities) == state.stage
        new: Fields = {
            "stage": state.stage,
            "trigger": self.trigger,
            "closed_at": stamp(self.closed_at),
            "probabilities": _as_on_trail(past_probabilities[-1]) if is_enrolling_stage else [],
            "interim": computed_interim,
            "next_probabilities": Computed(_as_on_trail(result.next_probabilities)),
        }
        if self.no_results:
            new["no_results"] = True
        if pause.ids:
            new["set_aside"] = pause.ids

        plan_so_far = []
        for strata in past_probabilities:
            plan_so_far.append(_as_on_trail(list(map(state.design.chances_of_every_arm, strata))))
        inputs: Fields = {
            "stage": state.stage,
            "method_version": state.method_version,
            "probabilities": np.array(plan_so_far),
            **result.inputs,
        }
        trial.stages.add_interim(InterimRecord(interim, computed_interim.text, inputs))
        _open_next_stage(trial, result.next_probabilities, pause)
        return self.event(new=new)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        new = entry["new"]
        ran_with = None
        if new["trigger"] == "import":
            ran_with = [from_trail(written) for written in new["probabilities"]]
        return cls(
            trigger=new["trigger"],
            closed_at=datetime.fromisoformat(new["closed_at"]),
            ran_with=ran_with,
            no_results=new.get("no_results", False),
            sets_aside="set_aside" in new,
        )

    def _analyse(
        self, trial: TrialStore, pause: PauseWatch
    ) -> tuple[InterimResult, list[list[Chances]]]:
        """Run the interim analysis. Give its result, and the probabilities of the stages so far."""
        state = trial.state
        records, timing_notes = self._records_to_count(trial, pause)
        past_probabilities = trial.stages.probabilities()
        result = state.method.interim(
            state.design,
            records,
            state.stage,
            as_plan(state.design, past_probabilities),
            looks=trial.stages.looks(),
            stopped_at=state.stopped_at,
        )
        result.interim.notes = [*timing_notes, *result.interim.notes]
        return result, past_probabilities

    def _records_to_count(self, trial: TrialStore, pause: PauseWatch) -> CountedRecords:
        """Give what the interim goes by, with notes on the values that came early."""
        state = trial.state
        if pause.ids:
            people = [pause.before_the_pause(person, state) for person in trial.people.everyone()]
            times = enrolment_times_of(people)
            return count_at_close(trial, records_of(state.design, people), times, self.closed_at)
        outcome = state.design.outcome
        goes_by_dates = outcome.counts_after_days or outcome.due_after_days
        if goes_by_dates or state.method.needs_people(state.design):
            return count_at_close(
                trial, trial.people.records(), trial.people.enrolment_times(), self.closed_at
            )
        return CountedRecords(trial.people.records(), [])

    def _is_due(self, trial: TrialStore) -> bool:
        """Say whether this trigger can close the open stage now."""
        state = trial.state
        cut_off = state.overdue_stage_end(trial.now)
        is_due_by_trigger = {
            "manual": cut_off is None,
            "when_full": state.closes_on_next_enrolment,
            "calendar": self.closed_at == cut_off,
            "import": is_importing(trial),
            "recovery": state.recovering,
            "amendment": state.must_close_stage,
        }
        return is_due_by_trigger[self.trigger]


def _as_on_trail(by_stratum: list[Chances]) -> list[float | list[float]]:
    return [to_trail(chances) for chances in by_stratum]


def _open_next_stage(trial: TrialStore, probabilities: list[Chances], pause: PauseWatch) -> None:
    state = trial.state
    state.stage += 1
    state.stage_enrolled = 0
    _carry_into_open_stage(trial, pause)
    targets = [as_stored(chances) for chances in probabilities]
    trial.stages.add_targets(state.stage, first_stratum=0, targets=targets)


def _carry_into_open_stage(trial: TrialStore, pause: PauseWatch) -> None:
    """Move the outcomes that came in the pause after a restore on to the open stage.

    They came after every stage that the recovery closes again.
    """
    state = trial.state
    for participant, outcome in sorted(pause.new_outcomes):
        person = trial.people.find(participant)
        if person is None:
            continue
        for report in pause.new_reports(person, outcome):
            moved = report._replace(
                delay=state.stage - person.stage, late=state.takes_late_outcomes
            )
            if report.superseded is None:
                state.count_value(report, change=-1)
                state.count_value(moved, change=1)
            trial.people.save_measurement(person, moved)
