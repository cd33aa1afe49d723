"""Whether a trail shows that anyone has been given results by arm."""

from sqlalchemy import func, select

from app.storage.db.tables import trail
from app.storage.ledger.trail import trail_rows
from app.storage.ledger.view import TrialView
from app.trial.trail.results_watch import ResultsWatch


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
