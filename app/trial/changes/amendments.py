"""The change that amends a trial's protocol, from the open stage on."""

from dataclasses import dataclass
from typing import Self

from app.stats.methods.interface import unadapted_chances
from app.trial.amendment import Amendment, AmendmentTerms
from app.trial.amendment_checks import check_amendment
from app.trial.arm_changes import is_drop_by_plan
from app.trial.changes.base import Change
from app.trial.draw import as_stored
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields
from app.trial.trail.verification import require

# These terms replace a value, so the entry shows the old one. The others only add or drop.
_REPLACING_TERMS = ("stages", "follow_up_stages", "stage_ends", "planned_events", "eligibility")
_FIELDS_ON_TRAIL = ("id", *AmendmentTerms.model_fields, "results_read", "by_plan")


@dataclass(slots=True)
class TrialAmended(Change):
    """The protocol is amended. If the arms change, the next change must close the stage."""

    action = "trial-amended"
    id: str
    terms: AmendmentTerms
    results_read: bool

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        require(state.amendment(self.id) is None, "this id was used before")
        looks = trial.stages.looks()
        amendment = Amendment(
            **dict(self.terms),
            id=self.id,
            reason=self.reason,
            made_at=trial.now,
            stage=state.stage,
            enrolled=state.enrolled,
            results_read=self.results_read,
            by_plan=is_drop_by_plan(state, looks, self.terms, trial.now),
        )
        check_amendment(state, looks, amendment)
        stored = amendment.model_dump(mode="json")
        old_protocol = state.protocol.model_dump(mode="json")
        had_run_out_of_stages = state.takes_late_outcomes

        state.add_amendment(stored)
        _add_missing_targets(trial)
        if had_run_out_of_stages and not state.takes_late_outcomes:
            _count_late_outcomes_after_all(trial)

        old_values = old_protocol | old_protocol["design"] | old_protocol["design"]["outcome"]
        replaced = [name for name in _REPLACING_TERMS if stored.get(name) is not None]
        old = {name: old_values.get(name) for name in replaced}
        new = {name: stored[name] for name in _FIELDS_ON_TRAIL if name in stored}
        return self.event(old, new)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        new = entry["new"]
        terms = AmendmentTerms.model_validate(new)
        # The entry's own claim is not trusted: the replay adds what the trail so far shows.
        return cls(new["id"], terms, results_read=entry["results_read"])


def _add_missing_targets(trial: TrialStore) -> None:
    """Give unadapted probabilities to new strata and reopened stages, which no interim planned."""
    state = trial.state
    if state.stopped_at is not None:
        return
    design = state.design
    stored = trial.stages.probabilities()
    last_opened = min(state.stage, len(design.stages))
    for stage in range(1, last_opened + 1):
        strata_stored = len(stored[stage - 1]) if stage <= len(stored) else 0
        strata_missing = len(design.strata) - strata_stored
        chances = as_stored(unadapted_chances(design, stage))
        trial.stages.add_targets(
            stage, first_stratum=strata_stored, targets=[chances] * strata_missing
        )


def _count_late_outcomes_after_all(trial: TrialStore) -> None:
    """Mark late outcomes as in time, since the trial now has another stage for them to fall in."""
    for person in trial.people.with_late_value():
        for report in person.measurements:
            if report.late and report.stands:
                trial.people.save_measurement(person, report._replace(late=False))
