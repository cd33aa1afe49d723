"""Who is calling, and whether their key allows it."""

from collections.abc import Callable

from fastapi import Request

from app.common import errors
from app.common.caller import Caller
from app.common.permissions import Permission
from app.storage.ledger.context import RequestContext
from app.web.batches import Batches
from app.web.on_behalf import with_named_person


class KeyLookups:
    """Requests with the same key share a lookup, but only one that starts after they arrived.

    So no request is let in on an answer from before its key was revoked.
    """

    def __init__(self, look_up: Callable[[str], Caller | None]) -> None:
        self._look_up = look_up
        self._batches = Batches(self._look_up_once)

    async def caller_with(self, key: str) -> Caller | None:
        return await self._batches.join(lane=key, item=key)

    def _look_up_once(self, keys: list[str]) -> list[Caller | None]:
        # Each key has a lane of its own, so all the keys of a batch are the same.
        caller = self._look_up(keys[0])
        return [caller for _ in keys]


async def check_key(request: Request, permission: Permission) -> None:
    """Refuse the request, or give it the context that its endpoint works in."""
    caller = await _authenticate(request)
    caller.require(permission)
    if trial := request.path_params.get("trial"):
        caller.require_trial(trial)
    caller = with_named_person(caller, request)
    request.state.context = RequestContext(request.app.state.database, caller)


async def _authenticate(request: Request) -> Caller:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    key = key.strip()
    if scheme.lower() != "bearer" or not key:
        raise errors.Unauthorized(
            "Send your key in the header `Authorization: Bearer KEY`. In Swagger UI, press "
            "Authorize and paste it."
        )
    key_lookups: KeyLookups = request.app.state.keys
    caller = await key_lookups.caller_with(key)
    if caller is not None:
        request.state.log["key"] = caller.id
        return caller
    address = request.client.host if request.client else ""
    if request.app.state.bad_keys.is_one_too_many(address):
        raise errors.TooManyBadKeys("Too many unknown keys came from here. Check yours.")
    raise errors.Unauthorized("This key is unknown, expired or revoked. Ask an admin for one.")
