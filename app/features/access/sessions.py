"""Who is signed in to the console. It is all in the database, so any server can answer."""

import secrets
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import bindparam, delete, insert, select, update

from app.common import clock
from app.common.caller import Caller
from app.features.access.keys import caller_unless_expired
from app.storage.db.engine import Database
from app.storage.db.prepared import Prepared
from app.storage.db.tables import access_keys, sessions
from app.trial.trail.chain import digest

_LONGEST_SESSION = timedelta(hours=12)
# A session that has ended is kept a while, so that a form sent from it can be saved for its owner.
_KEPT_FOR = timedelta(days=2)
# `seen_at` is stored at most so many times within the idle limit. Storing it on every page would
# make each page wait its turn to write.
_UPDATES_PER_IDLE_LIMIT = 30

_SESSION_BY_DIGEST = Prepared(
    select(access_keys.c.description, sessions.c.started_at, sessions.c.seen_at)
    .join(access_keys, access_keys.c.id == sessions.c.key)
    .where(sessions.c.digest == bindparam("digest"), access_keys.c.revoked_at.is_(None))
)


class Session(NamedTuple):
    caller: Caller
    ended: bool
    """It has been idle, or has lasted, for too long."""


def start(database: Database, caller: Caller) -> str:
    """Start a session, and give the secret for the browser's cookie. Only its hash is stored."""
    secret = secrets.token_urlsafe(32)
    now = clock.now()
    row = {"digest": digest(secret), "key": caller.id, "started_at": now, "seen_at": now}
    with database.write() as connection:
        connection.execute(delete(sessions).where(sessions.c.started_at < now - _KEPT_FOR))
        connection.execute(insert(sessions), row)
    return secret


def resume(database: Database, secret: str, idle: timedelta) -> Session | None:
    """Find the session, and note that it is in use. It ends if it is left alone for `idle`.

    Give None if it is not known, or if its key has been revoked or has expired.
    """
    with database.single_query() as connection:
        row = _SESSION_BY_DIGEST.first(connection, digest=digest(secret))
    if row is None:
        return None
    description, started_at, seen_at = row
    caller = caller_unless_expired(description)
    if caller is None:
        return None
    now = clock.now()
    idle_for = now - seen_at
    ended = idle_for >= idle or now - started_at >= _LONGEST_SESSION
    if not ended and idle_for >= idle / _UPDATES_PER_IDLE_LIMIT:
        with database.write() as connection:
            this_session = sessions.c.digest == digest(secret)
            connection.execute(update(sessions).where(this_session).values(seen_at=now))
    return Session(caller, ended)


def end(database: Database, secret: str) -> None:
    with database.write() as connection:
        connection.execute(delete(sessions).where(sessions.c.digest == digest(secret)))
