"""Who is calling, and whether their key allows it."""

from collections.abc import Callable

from fastapi import Request

from app.common import errors
from app.common.caller import Caller
from app.common.permissions import Permission
from app.storage.ledger.context import RequestContext
from app.web.batches import Batches


class KeyLookups:
    """Requests with one key share a lookup, but only one that starts after they came.

    So none is let in on an answer from before a revocation.
    """

    def __init__(self, look_up: Callable[[str], Caller | None]) -> None:
        self._batches = Batches[str, Caller | None](lambda same: [look_up(same[0])] * len(same))

    async def caller_with(self, key: str) -> Caller | None:
        return await self._batches.join(key, key)


async def check_key(request: Request, permission: Permission) -> None:
    """Refuses the request, or gives it the context that its endpoint works in."""
    caller = await _authenticate(request)
    caller.require(permission)
    if trial := request.path_params.get("trial"):
        caller.require_trial(trial)
    request.state.context = RequestContext(request.app.state.database, caller)


async def _authenticate(request: Request) -> Caller:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not key.strip():
        raise errors.Unauthorized(
            "Send your key in the header `Authorization: Bearer KEY`. In Swagger UI, press "
            "Authorize and paste it."
        )
    shared = request.app.state
    caller: Caller | None = await shared.keys.caller_with(key.strip())
    if caller is not None:
        request.state.log["key"] = caller.id
        return caller
    if shared.bad_keys.is_one_too_many(request.client.host if request.client else ""):
        raise errors.TooManyBadKeys("Too many unknown keys came from here. Check yours.")
    raise errors.Unauthorized("This key is unknown, expired or revoked. Ask an admin for one.")
