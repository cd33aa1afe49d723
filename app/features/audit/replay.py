"""Living through a trial again from its trail and seeds, by the changes that the service applies.

Each step goes on from the stored numbers, once they are found close to the recomputed ones, so
rounding cannot build up or flip an assignment.
"""

import json
from dataclasses import replace
from datetime import datetime

from app.features.audit.compare_entries import require_same_entry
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
    """A trial in memory, to which the entries of a trail are applied one by one."""

    def __init__(self, first_entry: Fields, seeds: list[str]) -> None:
        """Create the trial as its first entry describes. That entry must still be applied."""
        self.state = _initial_state(first_entry, seeds)
        self.trial = TrialInMemory(self.state)
        self.unused_seeds = seeds[1:]
        """Each restore from a backup takes the next of these."""
        self.report: FinalReport | None = None
        """This is the report as recomputed, so its sentences may differ from the stored one's."""
        self.report_on_trail: Fields | None = None
        self._latest_format_by_action: dict[str, int] = {}
        self._results_watch = ResultsWatch()

    def apply(self, entry: Fields) -> None:
        """Make the entry's change again, and require that it gives the same entry."""
        trial = self.trial
        action = entry["action"]
        entry_format = format_of(entry)
        require(
            entry_format.number >= self._latest_format_by_action.get(action, 1),
            "its format is older than the last's",
        )
        self._latest_format_by_action[action] = entry_format.number
        trial.now = datetime.fromisoformat(entry["at"])

        # A stage that was due to close must have closed before anything else happened.
        if action not in ("stage-closed", "trial-restored") and not is_importing(trial):
            require(not self.state.overdue_stage_end(trial.now), "its stage was past its cut-off")
        if self.state.must_close_stage and not is_importing(trial):
            require(action == "stage-closed", "the arms were changed, and the stage was left open")

        change = CHANGES[action].read(self._with_replayed_inputs(entry), trial)
        change.reason = entry["reason"]
        require_same_entry(entry, change.apply(trial), entry_format)
        self._results_watch.follow(entry)
        trial.pause.follow(entry)
        if action == "stage-closed":
            self._adopt_stored_numbers(entry["new"])

    def _with_replayed_inputs(self, entry: Fields) -> Fields:
        """Give the entry with what its change needs and cannot take from the trail."""
        if entry["action"] == "trial-restored":
            require(self.unused_seeds, "its new seed is missing")
            return entry | {"seed": self.unused_seeds.pop(0)}
        if entry["action"] == "trial-amended":
            return entry | {"results_read": self._results_watch.were_read}
        if entry["action"] == "trial-completed":
            self.report_on_trail = entry["new"]["report"]
            self.report = build_report(
                self.trial.history, self.trial.now, entry["reason"], format_of(entry)
            )
            return entry | {"report": self.report}
        return entry

    def _adopt_stored_numbers(self, closing: Fields) -> None:
        """Put the stored numbers of a stage's closing in the place of the recomputed ones."""
        history = self.trial.history
        if next_probabilities := closing["next_probabilities"]:
            history.probabilities[-1] = [from_trail(chances) for chances in next_probabilities]
        closed_stage = history.stages[-1]
        if closed_stage.look:
            look = _look_with_stored_numbers(closed_stage.look, closing["interim"]["stopping"])
            history.stages[-1] = replace(closed_stage, look=look)


def _initial_state(first_entry: Fields, seeds: list[str]) -> TrialState:
    """Give the trial as it was created, and require that it has the hash that it had then."""
    require(first_entry["action"] == "trial-created", "it does not create the trial")
    created = first_entry["new"]
    protocol_text = _protocol_text(created)
    created_at = datetime.fromisoformat(first_entry["at"])
    state = TrialState.new(protocol_text, seeds[0], created["method_version"], created_at)
    state.require_runnable()
    require(
        state.commitment == created["commitment"] == first_entry["previous"],
        "the seed and the design do not give the hash that the trial was created with",
    )
    return state


def _protocol_text(created: Fields) -> str:
    """Give the protocol as JSON, with its stratification factors back in their own order.

    The trail sorts the keys of everything that it stores, so it keeps that order apart.
    """
    design = created["protocol"]["design"]
    factors = {name: design["factors"][name] for name in created["factor_order"]}
    require(factors == design["factors"], "the order of the factors leaves one out")
    return json.dumps({**created["protocol"], "design": {**design, "factors": factors}})


def _look_with_stored_numbers(look: Look, stored: Fields) -> Look:
    """Give the look as it was stored. The recomputed one gives its reason, and any newer field."""
    stored_comparisons = stored.get("comparisons", ())
    comparisons = [
        _look_with_stored_numbers(comparison, stored_comparison)
        for comparison, stored_comparison in zip(look.comparisons, stored_comparisons, strict=False)
    ]
    fields = dict(look) | stored | {"reason": look.reason, "comparisons": comparisons}
    return Look(**fields)
