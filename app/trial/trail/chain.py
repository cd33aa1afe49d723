"""The text of an audit trail's entries, and the hashes that chain them together.

docs/reference/verification.md gives the format.
"""

import hashlib
import json
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from json.encoder import encode_basestring_ascii
from typing import Any, Literal

from pydantic_core import from_json, to_json

from app.common.caller import Caller
from app.common.clock import stamp
from app.trial.trail.formats import format_mark

Fields = dict[str, Any]
"""A JSON object, such as an entry or its `old` or `new`."""

Action = Literal[
    "trial-created",
    "sites-added",
    "trial-amended",
    "participant-enrolled",
    "outcome-recorded",
    "outcome-corrected",
    "outcome-retracted",
    "arrival-confirmed",
    "baseline-corrected",
    "site-corrected",
    "status-changed",
    "deviation-recorded",
    "deviation-corrected",
    "screening-counted",
    "participant-unblinded",
    "kits-loaded",
    "kits-moved",
    "kits-damaged",
    "kits-quarantined",
    "kits-released",
    "kits-dated",
    "kit-replaced",
    "replacement-refused",
    "stage-closed",
    "trial-paused",
    "trial-resumed",
    "site-paused",
    "site-resumed",
    "trial-stopped",
    "trial-restored",
    "trial-completed",
    "unblinded-read",
    "connection-changed",
    "key-created",
    "key-revoked",
]

# Changes to API keys have a trail of their own, under an id that no trial can have.
KEYS_CHAIN = "/keys"

_SALT_BYTES = 16
_SALTS_AT_ONCE = 32


class Computed:
    """A part of an entry that a method worked out. Another processor may round it otherwise."""

    def __init__(self, value: object) -> None:
        self.value = value
        self.text = to_json(value).decode()

    def plain(self) -> Any:
        """Give the value as plain dictionaries, lists and numbers, as it is read from the trail."""
        return from_json(self.text)


# This writes a value as the one JSON text that is hashed: with sorted keys and no spaces.
canonical = json.JSONEncoder(
    sort_keys=True,
    separators=(",", ":"),
    allow_nan=False,
    check_circular=False,
    default=Computed.plain,
).encode


def digest(content: str | bytes) -> str:
    if isinstance(content, str):
        content = content.encode()
    return hashlib.sha256(content).hexdigest()


def commit_to(design: Mapping[str, Any], seed: str) -> str:
    """Give a hash that pins the seed and the design without showing the seed."""
    return digest(canonical({"design": design, "seed": seed}))


@dataclass(slots=True)
class Event:
    """What an entry says happened. The entry adds who did it, when, and its place in the chain."""

    action: Action
    old: Fields | None = None
    new: Fields | None = None
    reason: str | None = None
    participant: str | None = None
    site: str | None = None


def salts() -> Iterator[str]:
    """Give random salts in hexadecimal, without end."""
    while True:
        # They are drawn several at a time, since a call to the system costs more than a hash.
        random_bytes = secrets.token_bytes(_SALT_BYTES * _SALTS_AT_ONCE)
        yield from random_bytes.hex(sep=" ", bytes_per_sep=_SALT_BYTES).split()


def entry_text(
    event: Event, number: int, previous: str, at: datetime, actor: Caller, salt: str
) -> str:
    """Give the text of an entry, which is what is hashed. `previous` is the last entry's hash.

    The salt stops a blinded reader from finding an arm by trying each against the hash.
    """
    new = event.new
    if mark := format_mark(event.action):
        new = (new or {}) | mark
    # This is what `canonical` gives of the whole entry, in a third of the time.
    return (
        f"{_opening(event.action, actor.id, actor.name, actor.on_behalf_of, at)},"
        f'"new":{_json(new)},'
        f'"number":{number},'
        f'"old":{_json(event.old)},'
        f'"participant":{_json(event.participant)},'
        f'"previous":"{previous}",'
        f'"reason":{_json(event.reason)},'
        f'"salt":"{salt}",'
        f'"site":{_json(event.site)}}}'
    )


@lru_cache(maxsize=16)
def _opening(
    action: Action, actor_id: str, actor_name: str, on_behalf_of: str | None, at: datetime
) -> str:
    """Give the start of an entry's text, which the entries of one batch share."""
    actor = {"id": actor_id, "name": actor_name}
    if on_behalf_of is not None:
        actor["on_behalf_of"] = on_behalf_of
    fields = {"action": action, "actor": actor, "at": stamp(at)}
    return canonical(fields).removesuffix("}")


def _json(value: object) -> str:
    """Give what `canonical` gives, but more quickly for None and for text."""
    if value is None:
        return "null"
    if type(value) is str:
        return encode_basestring_ascii(value)
    return canonical(value)
