"""What has been entered since a restore, and so was not known to the interims that were lost."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Literal

from app.stats.design.outcome import PRIMARY
from app.trial.measurement import Measurement, outcome_in
from app.trial.person import Person
from app.trial.state import TrialState
from app.trial.trail.chain import Fields

Confirmed = Literal["outcome", "corrections"]
"""What a statistician can confirm to be a repeat of something that the restore lost."""

PersonsOutcome = tuple[str, str]
"""A participant's id, and the name of one of the trial's outcomes or readouts."""

# The part of a record that each kind of correction changes, if it is not an outcome.
_PART_CORRECTED_BY = {
    "baseline-corrected": "baseline",
    "site-corrected": "site",
    "status-changed": "status",
}


@dataclass
class PauseWatch:
    """Keeps track of what is entered in the pause between a restore and the next resume.

    It is shown the audit trail's entries in order, by the service and by a replay alike.
    """

    new_outcomes: set[PersonsOutcome] = field(default_factory=set)
    """The outcomes and readouts that came in the pause, and are not known to have come before."""
    last_known: dict[PersonsOutcome, Fields] = field(default_factory=dict)
    """For those of them whose follow-up is a stream, the last report that did come before."""
    corrected: dict[str, dict[str, Fields]] = field(default_factory=lambda: defaultdict(dict))
    """For each id, the parts of the record that were corrected, as they stood before."""
    entries_seen: int = 0
    _is_paused: bool = False

    @property
    def with_new_outcome(self) -> set[str]:
        return {participant for participant, _ in self.new_outcomes}

    @property
    def ids(self) -> list[str]:
        """Give the ids of those whose record is no longer as a lost interim knew it."""
        return sorted(self.with_new_outcome | self.corrected.keys())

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

        outcomes = (PRIMARY, *state.design.readouts)
        has_new_outcome = any((person.id, outcome) in self.new_outcomes for outcome in outcomes)
        if not has_new_outcome and person.id not in self.corrected:
            return person

        old_parts = self.corrected.get(person.id, {})
        earlier = replace(person)
        for outcome in outcomes:
            if (person.id, outcome) not in self.new_outcomes and _part(outcome) not in old_parts:
                continue
            earlier = earlier.without(outcome)
            old = old_parts.get(_part(outcome)) or self.last_known.get((person.id, outcome))
            if old:
                known = person.versions(outcome)[-1]._replace(
                    value=state.design.outcome_named(outcome).kind.as_stored(old["value"]),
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

    def new_reports(self, person: Person, outcome: str) -> list[Measurement]:
        """Give the person's value, or those of their reports, that no lost interim knew of."""
        key = (person.id, outcome)
        if key not in self.new_outcomes:
            return []
        reports = person.reports_of(outcome)
        if key not in self.last_known:
            return reports
        return [report for report in reports if report.days > self.last_known[key]["days"]]

    def _follow_participant(self, entry: Fields) -> None:
        action = entry["action"]
        participant = entry["participant"]
        outcome = outcome_in(entry["new"] or {})
        key = (participant, outcome)
        if action == "outcome-recorded" and entry["new"].get("origin") != "recovered":
            if key not in self.new_outcomes and entry["old"]:
                self.last_known[key] = entry["old"]
            self.new_outcomes.add(key)
        elif action == "outcome-recorded" and "days" in entry["new"]:
            # A lost report is what the lost interims knew from its stage on.
            if key in self.new_outcomes:
                self.last_known[key] = entry["new"]
            self.corrected.get(participant, {}).pop(_part(outcome), None)
        elif action == "arrival-confirmed" and entry["new"]["what"] == "outcome":
            self.new_outcomes.discard(key)
        elif action == "arrival-confirmed":
            self.corrected.pop(participant, None)
        elif action in ("outcome-corrected", "outcome-retracted"):
            if key not in self.new_outcomes:
                self.corrected[participant].setdefault(_part(outcome), entry["old"])
        elif part := _PART_CORRECTED_BY.get(action):
            self.corrected[participant].setdefault(part, entry["old"])


def _part(outcome: str) -> str:
    """Name the part of a record that holds this outcome."""
    return f"outcome {outcome}"
