"""Whether an audit trail shows that anyone has been given results by arm."""

from dataclasses import dataclass

from app.trial.trail.chain import Fields


@dataclass
class ResultsWatch:
    """Follows the entries in order. There are no results to read until an outcome has come."""

    were_read: bool = False
    _any_outcome: bool = False

    def follow(self, entry: Fields) -> None:
        action = entry["action"]
        new = entry["new"]
        if action == "outcome-recorded":
            self._any_outcome = True
        elif self._any_outcome and action == "stage-closed":
            # The API answers a close with its interim, and an importer holds the file.
            if new["trigger"] in ("manual", "import") and "no_results" not in new:
                self.were_read = True
        elif action == "trial-amended" and new.get("by_plan"):
            # It tells everyone what an interim found of that arm.
            self.were_read = True
        elif self._any_outcome and action == "unblinded-read":
            is_about_many = entry["participant"] is None
            if is_about_many and "no_results" not in new:
                self.were_read = True
