"""The request for a key, and a key as it is stored and shown."""

from collections.abc import Iterable
from datetime import datetime

from pydantic import BaseModel, Field

from app.common.errors import Mistake
from app.common.limits import MAX_SITES
from app.common.permissions import ROLES, Role, scope_mistakes
from app.common.requests.model import Input, peek_list
from app.common.requests.text import EmailAddress, Name, Slug
from app.common.requests.values import Time


class KeyRequest(Input):
    name: Name = Field(description="Who holds the key. The trail shows this name.")
    roles: list[Role] = Field(min_length=1, max_length=len(ROLES))
    trials: list[Slug] | None = Field(
        None, min_length=1, max_length=1_000, description="Leave out for all trials."
    )
    sites: list[Name] | None = Field(
        None, min_length=1, max_length=MAX_SITES, description="Leave out for all sites."
    )
    expires_at: Time | None = Field(None, description="Leave out for a key that does not expire.")
    id: Slug | None = Field(None, description="Made for you if left out.")
    identity: Name | None = Field(
        None,
        description="Lets the holder sign in to the console through the institution's OpenID "
        "Connect provider. It is their e-mail address, unless the operator chose another claim.",
    )
    email: EmailAddress | None = Field(
        None,
        description="The holder's address, if it is not their `identity`. Events that are only for "
        "some roles are mailed only to the address of a key with such a role.",
    )

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterable[Mistake]:
        return scope_mistakes(
            peek_list(raw, "roles"), trials=bool(raw.get("trials")), sites=bool(raw.get("sites"))
        )


class Key(BaseModel):
    """All that is kept of a key, beside its hash."""

    id: str
    name: str
    roles: list[Role]
    trials: list[str] | None
    sites: list[str] | None
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None = None
    identity: str | None = None
    email: str | None = None


class NewKey(Key):
    key: str = Field(description="The secret. It is shown this once and cannot be recovered.")
