"""The trail's hash chain. docs/verification.md gives the format."""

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
    "trial-stopped",
    "trial-restored",
    "trial-completed",
    "unblinded-read",
    "connection-changed",
    "key-created",
    "key-revoked",
]

# No trial can have this id.
KEYS_CHAIN = "/keys"


class Computed:
    """A part of an entry that a method worked out. Another processor may round it otherwise."""

    def __init__(self, value: object) -> None:
        self.value, self.text = value, to_json(value).decode()

    def plain(self) -> Any:
        return from_json(self.text)


canonical = json.JSONEncoder(
    sort_keys=True,
    separators=(",", ":"),
    allow_nan=False,
    check_circular=False,
    default=Computed.plain,
).encode


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def commit_to(design: Mapping[str, Any], seed: str) -> str:
    """A hash that pins the seed and the design without showing the seed."""
    return digest(canonical({"design": design, "seed": seed}))


@dataclass(slots=True)
class Event:
    action: Action
    old: Fields | None = None
    new: Fields | None = None
    reason: str | None = None
    participant: str | None = None
    site: str | None = None


def salts() -> Iterator[str]:
    """Drawn a few at a time, since each call to the system costs more than the entry's hash."""
    while True:
        yield from secrets.token_bytes(16 * 32).hex(" ", 16).split()


def entry_text(
    event: Event, number: int, previous: str, at: datetime, actor: Caller, salt: str
) -> str:
    """What is hashed. The salt stops a blinded reader from finding an arm by trying both."""
    action, new = event.action, event.new
    if mark := format_mark(action):
        new = {**(new or {}), **mark}
    # The same as `canonical` gives of the whole, in a third of the time.
    return (
        f'{_opening(action, actor.id, actor.name, at)},"new":{_json(new)},"number":{number},'
        f'"old":{_json(event.old)},"participant":{_json(event.participant)},'
        f'"previous":"{previous}","reason":{_json(event.reason)},"salt":"{salt}",'
        f'"site":{_json(event.site)}}}'
    )


@lru_cache(maxsize=16)
def _opening(action: Action, key: str, name: str, at: datetime) -> str:
    return canonical({"action": action, "actor": {"id": key, "name": name}, "at": stamp(at)})[:-1]


def _json(value: object) -> str:
    if value is None:
        return "null"
    return encode_basestring_ascii(value) if type(value) is str else canonical(value)
