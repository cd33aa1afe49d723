"""The queue that all servers share. A job is leased, so one whose server died is taken up again."""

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
    database: Database
    id: str
    attempt: int
    request: str

    def renew(self, progress: float) -> bool:
        """False if the job was cancelled, or another server has taken it."""
        return self._set(progress=progress, leased_until=clock.now() + LEASE)

    def finish(self, output: str) -> None:
        self._set(status="done", progress=1, output=output)

    def fail(self, error: str) -> None:
        self._set(status="failed", error=error)

    def hand_back(self) -> None:
        """A planned shutdown does not count as an attempt."""
        self._set(status="queued", progress=0, attempts=self.attempt - 1)

    def _set(self, **values: object) -> bool:
        still_ours = (
            simulations.c.id == self.id,
            simulations.c.attempts == self.attempt,
            simulations.c.status == "running",
        )
        with self.database.write() as connection:
            return bool(connection.execute(update(simulations).where(*still_ours), values).rowcount)


def oldest_free(database: Database) -> Sequence[str]:
    """One id, or none."""
    oldest = select(simulations.c.id).where(_is_free()).order_by(simulations.c.created_at).limit(1)
    with database.single_query() as connection:
        return connection.scalars(oldest).all()


def claim_job(database: Database, job_id: str) -> Claim | None:
    # Of several servers that saw it, only one still finds it free.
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
    # Not by RETURNING, which SQLite lacks before 3.35.
    taken = select(*simulations.c["attempts", "request"]).where(simulations.c.id == job_id)
    with database.write() as connection:
        if not connection.execute(take).rowcount:
            return None
        return Claim(database, job_id, *connection.execute(taken).one())


def _is_free() -> ColumnElement[bool]:
    abandoned = simulations.c.leased_until < clock.now()
    return UNFINISHED & ((simulations.c.status == "queued") | abandoned)
