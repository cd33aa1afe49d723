"""The protocol changes from here on."""

from dataclasses import dataclass
from typing import Self

from app.stats.methods.interface import unadapted_chances
from app.trial.amendment import Amendment, AmendmentTerms
from app.trial.amendment_checks import check_amendment
from app.trial.changes.base import Change
from app.trial.draw import as_stored
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields
from app.trial.trail.verification import require

_REPLACED = ("stages", "follow_up_stages", "stage_ends")


@dataclass(slots=True)
class TrialAmended(Change):
    """If it drops an arm, the next change must close the stage."""

    action = "trial-amended"
    id: str
    terms: AmendmentTerms
    results_read: bool

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        require(state.amendment(self.id) is None, "this id was used before")
        amendment = Amendment(
            **dict(self.terms),
            id=self.id,
            reason=self.reason,
            made_at=trial.now,
            stage=state.stage,
            enrolled=state.enrolled,
            results_read=self.results_read,
        )
        check_amendment(state, trial.stages.looks(), amendment)
        stored, before = amendment.model_dump(mode="json"), state.protocol.model_dump(mode="json")
        was_over = state.takes_late_outcomes
        state.add_amendment(stored)
        _open_what_is_new(trial)
        if was_over and not state.takes_late_outcomes:
            _count_late_outcomes_after_all(trial)
        before |= before["design"]
        old = {name: before[name] for name in _REPLACED if stored[name] is not None}
        new = {name: stored[name] for name in ("id", *AmendmentTerms.model_fields, "results_read")}
        return self.event(old, new)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        """The replay puts beside the entry whether its trail shows a read of results."""
        new = entry["new"]
        return cls(new["id"], AmendmentTerms.model_validate(new), entry["results_read"])


def _open_what_is_new(trial: TrialStore) -> None:
    """No interim planned for a new stratum or a reopened stage, so they start unadapted."""
    state, design, stored = trial.state, trial.state.design, trial.stages.probabilities()
    opened = min(state.stage, len(design.stages)) if state.stopped_at is None else 0
    for stage in range(1, opened + 1):
        known = len(stored[stage - 1]) if stage <= len(stored) else 0
        chances = as_stored(unadapted_chances(design, stage))
        trial.stages.add_targets(stage, known, [chances] * (len(design.strata) - known))


def _count_late_outcomes_after_all(trial: TrialStore) -> None:
    """The trial had run out of stages and now has another, so what came since is in time."""
    for person in trial.people.with_late_outcome():
        if person.outcome:
            trial.people.save_measurement(person, person.outcome._replace(late=False))
