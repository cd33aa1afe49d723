"""What has been entered since a restore, and so was not known to the interims that were lost."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Literal

from app.trial.measurement import PRIMARY, Measurement
from app.trial.person import Person
from app.trial.state import TrialState
from app.trial.trail.chain import Fields

Confirmed = Literal["outcome", "corrections"]
"""What a statistician can confirm to be a repeat of something that the restore lost."""

# The part of a record that each kind of correction changes.
_PART_CORRECTED_BY = {
    "outcome-corrected": "outcome",
    "outcome-retracted": "outcome",
    "baseline-corrected": "baseline",
    "site-corrected": "site",
    "status-changed": "status",
}


@dataclass
class PauseWatch:
    """Keeps track of what is entered in the pause between a restore and the next resume.

    It is shown the audit trail's entries in order, by the service and by a replay alike.
    """

    new_outcomes: set[str] = field(default_factory=set)
    """The ids of those whose outcome came in the pause, and is not known to have come before."""
    last_known: dict[str, Fields] = field(default_factory=dict)
    """For those of them whose follow-up is a stream, the last report that did come before."""
    corrected: dict[str, dict[str, Fields]] = field(default_factory=lambda: defaultdict(dict))
    """For each id, the parts of the record that were corrected, as they stood before."""
    entries_seen: int = 0
    _is_paused: bool = False

    @property
    def ids(self) -> list[str]:
        """Give the ids of those whose record is no longer as a lost interim knew it."""
        return sorted(self.new_outcomes | self.corrected.keys())

    def follow(self, entry: Fields) -> None:
        self.entries_seen = entry["number"]
        if entry["action"] == "trial-restored":
            self._is_paused = True
        elif entry["action"] == "trial-resumed":
            self._is_paused = False
            self.new_outcomes.clear()
            self.last_known.clear()
            self.corrected.clear()
        elif self._is_paused and entry["participant"] is not None:
            self._follow_participant(entry)

    def before_the_pause(self, person: Person, state: TrialState) -> Person:
        """Give the participant as a lost interim knew them."""
        if person.id not in self.new_outcomes and person.id not in self.corrected:
            return person
        old_parts = self.corrected.get(person.id, {})
        earlier = replace(person)
        if person.id in self.new_outcomes or "outcome" in old_parts:
            earlier = person.without_outcome()
            old = old_parts.get("outcome") or self.last_known.get(person.id)
            if old:
                known = person.versions(PRIMARY)[-1]._replace(
                    value=state.design.outcome.kind.as_stored(old["value"]),
                    days=old.get("days"),
                    delay=old["delay"],
                    superseded=None,
                )
                earlier.keep_measurement(known)
        if "status" in old_parts:
            earlier.status = old_parts["status"]["status"]
        covariates = state.design.covariates.named(person.current_profile)
        if "baseline" in old_parts:
            covariates = old_parts["baseline"]["covariates"]
        site = person.current_site
        if "site" in old_parts:
            site = old_parts["site"]["site"]
        earlier.correct_profile(state.profile(covariates, site))
        return earlier

    def new_reports(self, person: Person) -> list[Measurement]:
        """Give the person's outcome, or those of their reports, that no lost interim knew of."""
        if person.id not in self.new_outcomes:
            return []
        if person.id not in self.last_known:
            return person.reports
        days_known = self.last_known[person.id]["days"]
        return [report for report in person.reports if report.days > days_known]

    def _follow_participant(self, entry: Fields) -> None:
        action = entry["action"]
        participant = entry["participant"]
        if action == "outcome-recorded" and entry["new"].get("origin") != "recovered":
            if participant not in self.new_outcomes and entry["old"]:
                self.last_known[participant] = entry["old"]
            self.new_outcomes.add(participant)
        elif action == "outcome-recorded" and "days" in entry["new"]:
            # A lost report is what the lost interims knew from its stage on.
            if participant in self.new_outcomes:
                self.last_known[participant] = entry["new"]
            self.corrected.get(participant, {}).pop("outcome", None)
        elif action == "arrival-confirmed" and entry["new"]["what"] == "outcome":
            self.new_outcomes.discard(participant)
        elif action == "arrival-confirmed":
            self.corrected.pop(participant, None)
        elif part := _PART_CORRECTED_BY.get(action):
            corrects_a_new_outcome = part == "outcome" and participant in self.new_outcomes
            if not corrects_a_new_outcome:
                self.corrected[participant].setdefault(part, entry["old"])
