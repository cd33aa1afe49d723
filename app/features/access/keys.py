"""Finding the caller who holds a key: by its secret, its id, its identity or its e-mail address.

A key's `description` is its `Key`, stored as JSON. A revoked or expired key gives no caller.
"""

from datetime import datetime
from functools import lru_cache

from sqlalchemy import Connection, bindparam, exists, literal_column, select

from app.common import clock
from app.common.caller import Caller
from app.common.errors import DatabaseUnavailable
from app.common.requests.text import fold
from app.features.access.schemas import Key
from app.storage.db.engine import Database
from app.storage.db.faults import SERVICE_IS_MOVING
from app.storage.db.prepared import Prepared
from app.storage.db.tables import access_keys, handover
from app.trial.trail.chain import digest

_NOT_REVOKED = access_keys.c.revoked_at.is_(None)
_DATABASE_HAS_MOVED = exists().where(handover.c.state == literal_column("'left'"))
_KEY_BY_DIGEST = Prepared(
    select(access_keys.c.description, _DATABASE_HAS_MOVED).where(
        access_keys.c.digest == bindparam("digest"), _NOT_REVOKED
    )
)


def caller_with_key(database: Database, secret: str) -> Caller | None:
    """Look the secret up afresh each time, so that a revocation holds on every server at once."""
    with database.single_query() as connection:
        row = _KEY_BY_DIGEST.first(connection, digest=digest(secret))
    if row is None:
        return None
    description, database_has_moved = row
    # A server that was left on a database that has moved would answer from the past.
    if database_has_moved:
        raise DatabaseUnavailable(SERVICE_IS_MOVING)
    return caller_unless_expired(description)


def caller_with_identity(connection: Connection, identity: str) -> Caller | None:
    """Find the holder of the key for a name that the OpenID Connect provider vouches for."""
    query = select(access_keys.c.description).where(
        access_keys.c.identity == plain_identity(identity), _NOT_REVOKED
    )
    for description in connection.scalars(query).all():
        if caller := caller_unless_expired(description):
            return caller
    return None


def caller_with_id(connection: Connection, key_id: str) -> Caller | None:
    query = select(access_keys.c.description).where(access_keys.c.id == key_id, _NOT_REVOKED)
    description = connection.scalar(query)
    return caller_unless_expired(description) if description else None


def callers_with_email(connection: Connection, address: str) -> list[Caller]:
    """List the holders of keys with this address. A key with no `email` goes by its identity."""
    callers = []
    for description in connection.scalars(select(access_keys.c.description).where(_NOT_REVOKED)):
        key = Key.model_validate_json(description)
        key_address = key.email or key.identity or ""
        if plain_identity(key_address) != plain_identity(address):
            continue
        if caller := caller_unless_expired(description):
            callers.append(caller)
    return callers


def plain_identity(identity: str) -> str:
    """Put an e-mail address in lower case, and leave any other identity as it is."""
    if "@" not in identity:
        return identity
    # As bytes, only ASCII letters lose their case: the Kelvin sign must not pass for a K.
    return identity.encode().lower().decode()


def caller_unless_expired(description: str) -> Caller | None:
    caller, expires_at = _caller_and_expiry(description)
    if expires_at is not None and clock.now() >= expires_at:
        return None
    return caller


@lru_cache(maxsize=4096)
def _caller_and_expiry(description: str) -> tuple[Caller, datetime | None]:
    key = Key.model_validate_json(description)
    caller = Caller(
        id=key.id,
        name=key.name,
        roles=frozenset(key.roles),
        trials=_folded(key.trials),
        sites=_folded(key.sites),
    )
    return caller, key.expires_at


def _folded(names: list[str] | None) -> frozenset[str] | None:
    """Fold the names of a key's trials or sites. None stands for all of them."""
    if names is None:
        return None
    return frozenset(fold(name) for name in names)
