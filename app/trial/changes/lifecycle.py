"""The changes to a trial as a whole: creation, new sites, pauses, restores and its end."""

import json
from dataclasses import dataclass, field
from typing import Self

from app.common.requests.text import fold
from app.stats.methods.interface import unadapted_chances
from app.trial.changes.base import Change, require_known_site
from app.trial.draw import as_stored
from app.trial.state import TrialState
from app.trial.store import TrialStore
from app.trial.trail.chain import Computed, Event, Fields
from app.trial.trail.verification import require

REPORT = "report"
"""The kind of document under which the final report is stored."""


class _WithNoDetails(Change):
    """A change that takes nothing from its entry but the reason."""

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls()


class TrialCreated(_WithNoDetails):
    action = "trial-created"

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        require(not state.trail_length, "the trial had been created before")
        chances = as_stored(unadapted_chances(state.design))
        targets = [chances] * len(state.design.strata)
        trial.stages.add_targets(stage=1, first_stratum=0, targets=targets)
        new = {
            "protocol": json.loads(state.protocol_text),
            # The order of the factors numbers the strata, and JSON objects need not keep it.
            "factor_order": list(state.design.factors),
            "method_version": state.method_version,
            "commitment": state.commitment,
        }
        return self.event(new=new)


@dataclass(slots=True)
class SitesAdded(Change):
    action = "sites-added"
    sites: list[str]

    def apply(self, trial: TrialStore) -> Event | None:
        state = trial.state
        new_sites = [site for site in self.sites if fold(site) not in state.sites]
        if not new_sites:
            return None
        state.require_incomplete()
        state.added_sites = json.dumps(json.loads(state.added_sites) + new_sites)
        return self.event(new={"sites": new_sites})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(entry["new"]["sites"])


class EnrolmentPaused(_WithNoDetails):
    action = "trial-paused"

    def apply(self, trial: TrialStore) -> Event | None:
        state = trial.state
        old = {"status": state.status}
        state.require_room()
        if state.paused:
            return None
        state.paused = True
        return self.event(old, {"status": state.status})


class EnrolmentResumed(_WithNoDetails):
    """A pause ends, and with it any recovery from a restore."""

    action = "trial-resumed"

    def apply(self, trial: TrialStore) -> Event | None:
        state = trial.state
        old = {"status": state.status}
        state.require_incomplete()
        # A recovery must be able to end even if enrolment is over.
        if not state.recovering:
            state.require_room()
        if not state.paused:
            return None
        state.paused = False
        state.seed_at_loss = None
        return self.event(old, {"status": state.status})


@dataclass(slots=True)
class _SitePauseChange(Change):
    """One site is paused or resumed. It has no bearing on the whole trial's pause, or a restore."""

    site: str

    def _set_paused(self, state: TrialState, *, paused: bool) -> Event | None:
        require_known_site(state, self.site)
        if (self.site in state.paused_sites) == paused:
            return None
        others = [site for site in state.paused_sites if site != self.site]
        state.paused_sites_text = json.dumps([*others, self.site] if paused else others)
        event = self.event(new={"site": self.site})
        event.site = self.site
        return event

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(entry["new"]["site"])


class SiteEnrolmentPaused(_SitePauseChange):
    action = "site-paused"

    def apply(self, trial: TrialStore) -> Event | None:
        trial.state.require_room()
        return self._set_paused(trial.state, paused=True)


class SiteEnrolmentResumed(_SitePauseChange):
    action = "site-resumed"

    def apply(self, trial: TrialStore) -> Event | None:
        # It may come after enrolment has ended, since an amendment can open that again.
        trial.state.require_incomplete()
        return self._set_paused(trial.state, paused=False)


class EnrolmentStopped(_WithNoDetails):
    """Enrolment ends early and for good. Follow-up goes on."""

    action = "trial-stopped"

    def apply(self, trial: TrialStore) -> Event | None:
        state = trial.state
        old = {"status": state.status}
        if state.stopped_at is not None:
            return None
        state.require_room()
        state.stopped_at = state.stage - 1
        state.stop_reason = self.reason
        return self.event(old, {"status": state.status})


@dataclass(slots=True)
class TrialRestored(Change):
    """The trial has come back from a backup, so it pauses and takes a new seed."""

    action = "trial-restored"
    seed: str = field(repr=False)

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        old = {"status": state.status}
        state.require_incomplete()
        if not state.recovering:
            state.seed_at_loss = len(state.seed_list) - 1
        state.seeds = f"{state.seeds} {self.seed}"
        state.paused = True
        return self.event(old, {"status": state.status, "commitment": state.later_commitments[-1]})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        # The audit trail never holds a seed, so the replay adds it to the entry.
        return cls(entry["seed"])


@dataclass(slots=True)
class TrialCompleted(Change):
    """The trial is locked, and its final report is stored."""

    action = "trial-completed"
    report: Computed

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        old = {"status": state.status}
        state.require_incomplete()
        state.complete(trial.now)
        trial.add_document(REPORT, self.report.text)
        return self.event(old, {"status": state.status, "report": self.report})

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        # The replay adds the report to the entry, as it has recomputed it.
        return cls(Computed(entry["report"]))
