"""The routes that make, list and revoke keys."""

from typing import Annotated

from app.common import errors, examples
from app.common.paging import Page
from app.common.permissions import Permission
from app.common.requests.text import Name
from app.features.access import service
from app.features.access.schemas import Key, KeyRequest, NewKey
from app.web.parameters import Context, Paged, prefilled_path
from app.web.routing import Routes

keys = Routes("Keys", "Give each person and each system a key of their own.")

_EXAMPLE_ID = "practice-coordinator"


@keys(
    "POST /v1/keys",
    "Make a key",
    Permission.MANAGE_KEYS,
    errors.KeyExists,
    status_code=201,
    example={
        "id": _EXAMPLE_ID,
        "name": "Practice coordinator, north",
        "roles": ["coordinator"],
        "trials": [examples.TRIAL],
        "sites": ["north"],
    },
)
def create_key(context: Context, request: KeyRequest) -> NewKey:
    """Copy `key` from the answer and hand it over safely. It is never shown again."""
    return service.create(context, request)


@keys("GET /v1/keys", "List the keys", Permission.MANAGE_KEYS)
def list_keys(context: Context, paging: Paged) -> Page[Key]:
    """Revoked and expired keys are listed too. No secret is shown."""
    return service.list_keys(context, paging)


@keys("DELETE /v1/keys/{id}", "Revoke a key", Permission.MANAGE_KEYS, errors.KeyNotFound)
def revoke_key(
    context: Context, id: Annotated[Name, prefilled_path("The key's id.", _EXAMPLE_ID)]
) -> Key:
    """The key stops working at once and for good."""
    return service.revoke(context, id)
