"""A trial's counts of people screened, in the database."""

from sqlalchemy import Connection, insert, select, update

from app.storage.db.tables import screening
from app.trial.screening import ScreeningCounts


class StoredScreening:
    """It meets `ScreeningStore`, for one transaction."""

    def __init__(self, connection: Connection, trial: str) -> None:
        self._connection = connection
        self._trial = trial

    def by_site(self) -> dict[str, ScreeningCounts]:
        query = select(screening.c.site, screening.c.counts).where(screening.c.trial == self._trial)
        rows = self._connection.execute(query)
        return {site: ScreeningCounts.model_validate(counts) for site, counts in rows}

    def save(self, site: str, counts: ScreeningCounts) -> None:
        of_the_site = (screening.c.trial == self._trial) & (screening.c.site == site)
        stored = counts.model_dump()
        updated = self._connection.execute(update(screening).where(of_the_site), {"counts": stored})
        if not updated.rowcount:
            row = {"trial": self._trial, "site": site, "counts": stored}
            self._connection.execute(insert(screening), row)
