"""Whether a trail shows that anyone has been given results by arm."""

from dataclasses import dataclass

from sqlalchemy import func, select

from app.storage.db.tables import trail
from app.storage.ledger.chain import Fields
from app.storage.ledger.trail import trail_rows
from app.storage.ledger.view import TrialView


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


def results_were_read(view: TrialView) -> bool:
    watch, key = ResultsWatch(), view.state.key
    is_outcome = trail.c.content.startswith('{"action":"outcome-recorded"')
    first = view.connection.scalar(
        select(func.min(trail.c.number)).where(trail.c.chain == key, is_outcome)
    )
    wanted = trail.c.site.is_(None) | (trail.c.number == first)
    for row in trail_rows(view.connection, key, wanted, after=first - 1) if first else ():
        watch.follow(row.entry())
        if watch.were_read:
            break
    return watch.were_read
