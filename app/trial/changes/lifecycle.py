"""The trial as a whole begins, grows, halts, goes on or ends."""

import json
from dataclasses import dataclass, field
from typing import Self

from app.common.requests.text import fold
from app.stats.methods.interface import unadapted_chances
from app.trial.changes.base import Change
from app.trial.draw import as_stored
from app.trial.store import TrialStore
from app.trial.trail.chain import Computed, Event, Fields
from app.trial.trail.verification import require

REPORT = "report"


class _WithNoDetails(Change):
    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls()


class TrialCreated(_WithNoDetails):
    action = "trial-created"

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        require(not state.trail_length, "the trial had been created before")
        trial.stages.add_targets(
            1, 0, [as_stored(unadapted_chances(state.design))] * len(state.design.strata)
        )
        new = {
            "protocol": json.loads(state.protocol_text),
            # The order of the factors numbers the strata, and JSON objects need not keep it.
            "factor_order": list(state.design.factors),
            "method_version": state.method_version,
            "commitment": state.commitment,
        }
        return self.event(None, new)


@dataclass(slots=True)
class SitesAdded(Change):
    action = "sites-added"
    sites: list[str]

    def apply(self, trial: TrialStore) -> Event | None:
        state = trial.state
        if not (new := [site for site in self.sites if fold(site) not in state.sites]):
            return None
        state.require_incomplete()
        state.added_sites = json.dumps([*json.loads(state.added_sites), *new])
        return self.event(None, {"sites": new})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(entry["new"]["sites"])


class EnrolmentPaused(_WithNoDetails):
    action = "trial-paused"

    def apply(self, trial: TrialStore) -> Event | None:
        state, old = trial.state, _status(trial)
        state.require_room()
        if state.paused:
            return None
        state.paused = True
        return self.event(old, _status(trial))


class EnrolmentResumed(_WithNoDetails):
    action = "trial-resumed"

    def apply(self, trial: TrialStore) -> Event | None:
        state, old = trial.state, _status(trial)
        state.require_incomplete()
        if not state.recovering:
            state.require_room()
        if not state.paused:
            return None
        state.paused, state.seed_at_loss = False, None
        return self.event(old, _status(trial))


class EnrolmentStopped(_WithNoDetails):
    action = "trial-stopped"

    def apply(self, trial: TrialStore) -> Event | None:
        state, old = trial.state, _status(trial)
        if state.stopped_at is not None:
            return None
        state.require_room()
        state.stopped_at, state.stop_reason = state.stage - 1, self.reason
        return self.event(old, _status(trial))


@dataclass(slots=True)
class TrialRestored(Change):
    action = "trial-restored"
    seed: str = field(repr=False)

    def apply(self, trial: TrialStore) -> Event:
        state, old = trial.state, _status(trial)
        state.require_incomplete()
        if not state.recovering:
            state.seed_at_loss = len(state.seed_list) - 1
        state.seeds, state.paused = f"{state.seeds} {self.seed}", True
        return self.event(old, _status(trial) | {"commitment": state.later_commitments[-1]})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        """The trail never holds a seed, so the replay puts it beside the entry."""
        return cls(entry["seed"])


@dataclass(slots=True)
class TrialCompleted(Change):
    action = "trial-completed"
    report: Computed

    def apply(self, trial: TrialStore) -> Event:
        state, old = trial.state, _status(trial)
        state.require_incomplete()
        state.complete(trial.now)
        trial.add_document(REPORT, self.report.text)
        return self.event(old, _status(trial) | {"report": self.report})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        """The replay puts the report beside the entry, as it has recomputed it."""
        return cls(Computed(entry["report"]))


def _status(trial: TrialStore) -> Fields:
    return {"status": trial.state.status}
