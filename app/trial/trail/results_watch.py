"""Whether an audit trail shows that anyone has been given results by arm."""

from dataclasses import dataclass

from app.trial.trail.chain import Fields


@dataclass
class ResultsWatch:
    """It is shown the entries in order. Nothing counts until an outcome has come."""

    were_read: bool = False
    _any_outcome: bool = False

    def follow(self, entry: Fields) -> None:
        action, new = entry["action"], entry["new"]
        if action == "outcome-recorded":
            self._any_outcome = True
        elif self._any_outcome and action == "stage-closed":
            # The API answers a close with its interim, and an importer holds the file.
            self.were_read |= new["trigger"] in ("manual", "import") and "no_results" not in new
        elif self._any_outcome and action == "unblinded-read":
            self.were_read |= entry["participant"] is None and "no_results" not in new
