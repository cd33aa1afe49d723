"""Whether a stored audit trail shows that anyone has been given results by arm."""

from sqlalchemy import func, select

from app.storage.db.tables import trail
from app.storage.ledger.trail import has_action, trail_rows
from app.storage.ledger.view import TrialView
from app.trial.trail.results_watch import ResultsWatch


def results_were_read(view: TrialView) -> bool:
    key = view.state.key
    first_outcome = view.connection.scalar(
        select(func.min(trail.c.number)).where(trail.c.chain == key, has_action("outcome-recorded"))
    )
    if not first_outcome:
        return False
    # The watch needs only the first outcome, and the later entries about the whole trial.
    is_needed = trail.c.site.is_(None) | (trail.c.number == first_outcome)
    watch = ResultsWatch()
    for row in trail_rows(view.connection, key, is_needed, after=first_outcome - 1):
        watch.follow(row.entry())
        if watch.were_read:
            return True
    return False
