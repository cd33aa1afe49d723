"""Who is signed in to the console. It is all in the database, so any server can answer."""

import secrets
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import bindparam, delete, insert, select, update

from app.common import clock
from app.common.caller import Caller
from app.features.access.keys import unless_expired
from app.storage.db.engine import Database
from app.storage.db.prepared import Prepared
from app.storage.db.tables import access_keys, sessions
from app.trial.trail.chain import digest

LONGEST = timedelta(hours=12)
# One that has ended is kept for a while, so that a form sent from it can be saved for its owner.
_KEPT = timedelta(days=2)
_NOTES_IN_AN_IDLE_SPELL = 30

_SESSION = Prepared(
    select(access_keys.c.description, sessions.c.started_at, sessions.c.seen_at)
    .join(access_keys, access_keys.c.id == sessions.c.key)
    .where(sessions.c.digest == bindparam("digest"), access_keys.c.revoked_at.is_(None))
)


class Session(NamedTuple):
    caller: Caller
    ended: bool


def start(database: Database, caller: Caller) -> str:
    """The secret for the browser's cookie. Only its hash is stored."""
    secret, now = secrets.token_urlsafe(32), clock.now()
    row = {"digest": digest(secret), "key": caller.id, "started_at": now, "seen_at": now}
    with database.write() as connection:
        connection.execute(delete(sessions).where(sessions.c.started_at < now - _KEPT))
        connection.execute(insert(sessions), row)
    return secret


def resume(database: Database, secret: str, idle: timedelta) -> Session | None:
    """None if it is not known, or its key has been revoked or has expired."""
    with database.single_query() as connection:
        row = _SESSION.first(connection, digest=digest(secret))
    if row is None or (caller := unless_expired(row[0])) is None:
        return None
    (_, started_at, seen_at), now = row, clock.now()
    ended = now - seen_at >= idle or now - started_at >= LONGEST
    # Not on every page, which would make each wait its turn to write.
    if not ended and now - seen_at >= idle / _NOTES_IN_AN_IDLE_SPELL:
        with database.write() as connection:
            this = sessions.c.digest == digest(secret)
            connection.execute(update(sessions).where(this).values(seen_at=now))
    return Session(caller, ended)


def end(database: Database, secret: str) -> None:
    with database.write() as connection:
        connection.execute(delete(sessions).where(sessions.c.digest == digest(secret)))
