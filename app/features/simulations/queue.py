"""The queue of simulation jobs that all servers share.

A server holds a job on a short lease, so a job whose server died is taken up again by another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import ColumnElement, select, update

from app.common import clock
from app.storage.db.engine import Database
from app.storage.db.tables import simulations

LEASE = timedelta(seconds=10)
MAX_ATTEMPTS = 3
UNFINISHED = simulations.c.status.in_(("queued", "running"))


@dataclass(frozen=True)
class Claim:
    """One server's hold on one attempt at a job. Once that is lost, its methods change nothing."""

    database: Database
    id: str
    attempt: int
    request: str

    def renew(self, progress: float) -> bool:
        """Extend the lease. Give False if the job was cancelled, or another server has taken it."""
        return self._update(progress=progress, leased_until=clock.now() + LEASE)

    def finish(self, output: str) -> None:
        self._update(status="done", progress=1, output=output)

    def fail(self, error: str) -> None:
        self._update(status="failed", error=error)

    def hand_back(self) -> None:
        """Queue the job again at a planned shutdown, which does not count as an attempt."""
        self._update(status="queued", progress=0, attempts=self.attempt - 1)

    def _update(self, **values: object) -> bool:
        """Change the job if this claim still holds it, and say whether it does."""
        if_still_ours = update(simulations).where(
            simulations.c.id == self.id,
            simulations.c.attempts == self.attempt,
            simulations.c.status == "running",
        )
        with self.database.write() as connection:
            return bool(connection.execute(if_still_ours, values).rowcount)


def oldest_free_job(database: Database) -> Sequence[str]:
    """Give a list with the id of the oldest job that a server may take, or an empty list."""
    oldest = select(simulations.c.id).where(_is_free()).order_by(simulations.c.created_at).limit(1)
    with database.single_query() as connection:
        return connection.scalars(oldest).all()


def claim_job(database: Database, job_id: str) -> Claim | None:
    """Take a job, or give None. Of several servers that saw it, only one still finds it free."""
    take = (
        update(simulations)
        .where(simulations.c.id == job_id, _is_free())
        .values(
            status="running",
            progress=0,
            attempts=simulations.c.attempts + 1,
            leased_until=clock.now() + LEASE,
        )
    )
    # This is a second query because SQLite lacks RETURNING before 3.35.
    read = select(simulations.c.attempts, simulations.c.request).where(simulations.c.id == job_id)
    with database.write() as connection:
        if not connection.execute(take).rowcount:
            return None
        job = connection.execute(read).one()
        return Claim(database, job_id, attempt=job.attempts, request=job.request)


def _is_free() -> ColumnElement[bool]:
    abandoned = simulations.c.leased_until < clock.now()
    return UNFINISHED & ((simulations.c.status == "queued") | abandoned)
