"""Living through a trial again from its trail and seeds, by the changes that the service applies.

Each step goes on from the stored numbers, once they are found close to the recomputed ones, so
rounding cannot build up or flip an assignment.
"""

import json
from dataclasses import replace
from datetime import datetime

from app.features.audit.compare import require_same_entry
from app.stats.stopping.schemas import Look
from app.trial.changes.base import is_importing
from app.trial.changes.registry import CHANGES
from app.trial.draw import from_trail
from app.trial.replay.trial_in_memory import TrialInMemory
from app.trial.report.final import build_report
from app.trial.report.schemas import FinalReport
from app.trial.state import TrialState
from app.trial.trail.chain import Fields
from app.trial.trail.formats import format_of
from app.trial.trail.results_watch import ResultsWatch
from app.trial.trail.verification import require


class Replay:
    def __init__(self, first: Fields, seeds: list[str]) -> None:
        require(first["action"] == "trial-created", "it does not create the trial")
        new = first["new"]
        design = new["protocol"]["design"]
        factors = {name: design["factors"][name] for name in new["factor_order"]}
        require(factors == design["factors"], "the order of the factors leaves one out")
        protocol = json.dumps({**new["protocol"], "design": {**design, "factors": factors}})
        created_at = datetime.fromisoformat(first["at"])
        self.state = TrialState.new(protocol, seeds[0], new["method_version"], created_at)
        self.state.require_runnable()
        require(
            self.state.commitment == new["commitment"] == first["previous"],
            "the seed and the design do not give the hash that the trial was created with",
        )
        self.trial = TrialInMemory(self.state)
        self.unused_seeds = seeds[1:]
        self.report: FinalReport | None = None
        """As recomputed, sentences and all."""
        self.stored_report: Fields | None = None
        self._formats: dict[str, int] = {}
        self._results = ResultsWatch()

    def apply(self, entry: Fields) -> None:
        trial, action, form = self.trial, entry["action"], format_of(entry)
        require(form.number >= self._formats.get(action, 1), "its format is older than the last's")
        self._formats[action], trial.now = form.number, datetime.fromisoformat(entry["at"])
        if action not in ("stage-closed", "trial-restored") and not is_importing(trial):
            require(not self.state.passed_cut_off(trial.now), "its stage was past its cut-off")
        if self.state.must_close_stage and not is_importing(trial):
            require(action == "stage-closed", "an arm was dropped, and the stage was left open")

        change = CHANGES[action].read(self._with_what_no_entry_holds(entry), trial)
        change.reason = entry["reason"]
        require_same_entry(entry, change.apply(trial), form)
        self._results.follow(entry)
        trial.pause.follow(entry)
        if action == "stage-closed":
            self._go_on_from(entry["new"])

    def _with_what_no_entry_holds(self, entry: Fields) -> Fields:
        if entry["action"] == "trial-restored":
            require(self.unused_seeds, "its new seed is missing")
            return entry | {"seed": self.unused_seeds.pop(0)}
        if entry["action"] == "trial-amended":
            return entry | {"results_read": self._results.were_read}
        if entry["action"] == "trial-completed":
            self.stored_report = entry["new"]["report"]
            self.report = build_report(
                self.trial.history, self.trial.now, entry["reason"], format_of(entry)
            )
            return entry | {"report": self.report}
        return entry

    def _go_on_from(self, stored: Fields) -> None:
        trial = self.trial
        if targets := stored["next_probabilities"]:
            trial.history.probabilities[-1] = list(map(from_trail, targets))
        closed = trial.history.stages[-1]
        if closed.look:
            look = _with_stored_numbers(closed.look, stored["interim"]["stopping"])
            trial.history.stages[-1] = replace(closed, look=look)


def _with_stored_numbers(look: Look, stored: Fields) -> Look:
    each = map(_with_stored_numbers, look.comparisons, stored.get("comparisons", ()))
    return Look(**dict(look) | stored | {"reason": look.reason, "comparisons": list(each)})
