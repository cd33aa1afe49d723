"""From a secret, or a name that the provider vouches for, to the caller who holds it."""

from datetime import datetime
from functools import lru_cache

from sqlalchemy import Connection, bindparam, exists, literal_column, select

from app.common import clock
from app.common.caller import Caller
from app.common.errors import DatabaseUnavailable
from app.common.requests.text import fold
from app.features.access.schemas import Key
from app.storage.db.engine import Database
from app.storage.db.faults import MOVING
from app.storage.db.prepared import Prepared
from app.storage.db.tables import access_keys, handover
from app.trial.trail.chain import digest

_IN_FORCE = Prepared(
    select(
        access_keys.c.description, exists().where(handover.c.state == literal_column("'left'"))
    ).where(access_keys.c.digest == bindparam("digest"), access_keys.c.revoked_at.is_(None))
)


def caller_with_key(database: Database, secret: str) -> Caller | None:
    """Asked of the database each time, so that a revocation holds on every server at once."""
    with database.single_query() as connection:
        row = _IN_FORCE.first(connection, digest=digest(secret))
    # A server that was left on a database that has moved would answer from the past.
    if row and row[1]:
        raise DatabaseUnavailable(MOVING)
    return unless_expired(row[0]) if row else None


def caller_with_identity(connection: Connection, identity: str) -> Caller | None:
    same = access_keys.c.identity == plain_identity(identity), access_keys.c.revoked_at.is_(None)
    descriptions = connection.scalars(select(access_keys.c.description).where(*same)).all()
    return next(filter(None, map(unless_expired, descriptions)), None)


def caller_with_id(connection: Connection, key_id: str) -> Caller | None:
    same = access_keys.c.id == key_id, access_keys.c.revoked_at.is_(None)
    description = connection.scalar(select(access_keys.c.description).where(*same))
    return unless_expired(description) if description else None


def callers_with_email(connection: Connection, address: str) -> list[Caller]:
    in_force = select(access_keys.c.description).where(access_keys.c.revoked_at.is_(None))
    callers: list[Caller] = []
    for description in connection.scalars(in_force):
        key = Key.model_validate_json(description)
        if plain_identity(key.email or key.identity or "") == plain_identity(address):
            callers += filter(None, [unless_expired(description)])
    return callers


def plain_identity(identity: str) -> str:
    """Only ASCII letters lose their case: the Kelvin sign must not pass for a K."""
    return identity.encode().lower().decode() if "@" in identity else identity


def unless_expired(description: str) -> Caller | None:
    caller, expires_at = _described(description)
    return caller if expires_at is None or clock.now() < expires_at else None


@lru_cache(maxsize=4096)
def _described(description: str) -> tuple[Caller, datetime | None]:
    key = Key.model_validate_json(description)
    trials, sites = (
        None if names is None else frozenset(map(fold, names)) for names in (key.trials, key.sites)
    )
    return Caller(key.id, key.name, frozenset(key.roles), trials, sites), key.expires_at
