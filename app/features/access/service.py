"""Making, listing and revoking keys. Each change goes on an audit trail that is for keys alone."""

import secrets
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from app.common import clock
from app.common.caller import COMMAND_LINE, SERVICE, Caller
from app.common.errors import InvalidInput, KeyExists, KeyNotFound, Mistake
from app.common.paging import Page, Paging
from app.common.permissions import ROLES
from app.common.requests.text import fold
from app.features.access.keys import caller_with_identity, plain_identity
from app.features.access.schemas import Key, KeyRequest, NewKey
from app.storage.db.engine import Database
from app.storage.db.tables import access_keys, trail
from app.storage.ledger.context import RequestContext
from app.trial.trail.chain import KEYS_CHAIN, Event, digest, entry_text, salts


def require_unexpired(request: KeyRequest) -> None:
    if request.expires_at and request.expires_at <= clock.now():
        raise InvalidInput([Mistake(("expires_at",), "Give a time in the future.")])


def create(context: RequestContext, request: KeyRequest) -> NewKey:
    require_unexpired(request)
    with context.database.write_exclusively(KEYS_CHAIN) as connection:
        return _add_key(connection, context.caller, request, secret=None)


def create_first(database: Database, secret: str | None) -> NewKey | None:
    """Make a key with every role, if the database has never had a key."""
    with database.write_exclusively(KEYS_CHAIN) as connection:
        if connection.scalar(select(access_keys.c.id).limit(1)):
            return None
        request = KeyRequest(name="first key", roles=list(ROLES))
        return _add_key(connection, SERVICE, request, secret=secret)


def list_keys(context: RequestContext, paging: Paging) -> Page[Key]:
    query = select(access_keys).where(access_keys.c.id > (paging.cursor or ""))
    with context.database.single_query() as connection:
        rows = connection.execute(query.order_by(access_keys.c.id).limit(paging.limit + 1)).all()
    return paging.page(rows, _key_from_row, lambda row: row.id)


def all_keys(context: RequestContext) -> list[Key]:
    with context.database.single_query() as connection:
        return [_key_from_row(row) for row in connection.execute(select(access_keys))]


def get(context: RequestContext, key_id: str) -> Key:
    with context.database.single_query() as connection:
        return _require_key(connection, key_id)


def revoke(context: RequestContext, key_id: str) -> Key:
    """Revoke the key. One that is revoked already is left as it is."""
    database = context.database
    this_key = access_keys.c.id == fold(key_id)
    with database.right_of_way.urgently(), database.write_exclusively(KEYS_CHAIN) as connection:
        key = _require_key(connection, key_id)
        if key.revoked_at is None:
            old = key.model_dump(mode="json")
            key.revoked_at = clock.now()
            connection.execute(
                update(access_keys).where(this_key).values(revoked_at=key.revoked_at)
            )
            new = key.model_dump(mode="json")
            _add_to_trail(connection, context.caller, Event("key-revoked", old, new))
    return key


def _add_key(
    connection: Connection, caller: Caller, request: KeyRequest, *, secret: str | None
) -> NewKey:
    """Store a new key, with a random secret unless one is given."""
    key_id = fold(request.id or secrets.token_hex(6))
    _require_unused_id(connection, key_id)
    identity = None
    if request.identity:
        identity = plain_identity(request.identity)
        _require_unused_identity(connection, identity)
    # 256 random bits need no slow hash: there is no dictionary to try.
    secret = secret or f"lw_{secrets.token_urlsafe(32)}"
    key = Key(**request.model_dump(exclude={"id"}), id=key_id, created_at=clock.now())
    row = {
        "id": key_id,
        "digest": digest(secret),
        "description": key.model_dump_json(),
        "identity": identity,
    }
    connection.execute(insert(access_keys), row)
    _add_to_trail(connection, caller, Event("key-created", new=key.model_dump(mode="json")))
    return NewKey(**dict(key), key=secret)


def _require_unused_id(connection: Connection, key_id: str) -> None:
    taken = connection.scalar(select(access_keys.c.id).where(access_keys.c.id == key_id))
    if taken or key_id in (SERVICE.id, COMMAND_LINE):
        raise KeyExists(f"The id {key_id!r} is taken, even if its key is revoked. Choose another.")


def _require_unused_identity(connection: Connection, identity: str) -> None:
    if holder := caller_with_identity(connection, identity):
        detail = f"The key {holder.id!r} signs in as this person already. Revoke it first."
        raise KeyExists(detail, [Mistake(("identity",), detail)])


def _require_key(connection: Connection, key_id: str) -> Key:
    row = connection.execute(select(access_keys).where(access_keys.c.id == fold(key_id))).first()
    if row is None:
        raise KeyNotFound(f"No key has the id {key_id!r}. List the keys to see their ids.")
    return _key_from_row(row)


def _key_from_row(row: Row[*tuple[Any, ...]]) -> Key:
    # The description is never rewritten, so the time of a revocation has its own column.
    key = Key.model_validate_json(row.description)
    return key.model_copy(update={"revoked_at": row.revoked_at})


def _add_to_trail(connection: Connection, caller: Caller, event: Event) -> None:
    """Add an entry to the keys' own audit trail. That trail's lock must be held."""
    last = connection.execute(
        select(trail.c.number, trail.c.hash)
        .where(trail.c.chain == KEYS_CHAIN)
        .order_by(trail.c.number.desc())
        .limit(1)
    ).first()
    number = last.number + 1 if last else 1
    previous_hash = last.hash if last else ""
    text = entry_text(
        event,
        number=number,
        previous=previous_hash,
        at=clock.now(),
        actor=caller,
        salt=next(salts()),
    )
    row = {"chain": KEYS_CHAIN, "number": number, "content": text, "hash": digest(text)}
    connection.execute(insert(trail), row)
