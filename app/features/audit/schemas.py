"""The entries of the audit trail as they are sent out, the bundle, and a verification's result."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from app.common.paging import Page
from app.common.requests.model import is_absent
from app.storage.ledger.bookmarks import RESUME_MEANING
from app.trial.trail.chain import Action

BUNDLE_FORMAT: Literal[1] = 1


class Actor(BaseModel):
    id: str
    name: str
    on_behalf_of: str | None = Field(
        default=None,
        exclude_if=is_absent,
        description="The person for whom the key said that it acted. Lagwise has not checked it.",
    )

    @property
    def in_words(self) -> str:
        """The key's name comes first, so that no claim can pass for another key."""
        if self.on_behalf_of is None:
            return self.name
        return f"{self.name} (on behalf of “{self.on_behalf_of}”)"


class Entry(BaseModel):
    number: int
    at: datetime
    actor: Actor
    action: Action
    participant: str | None
    site: str | None
    old: dict[str, Any] | None
    new: dict[str, Any] | None
    reason: str | None
    previous: str = Field(description="The hash of the entry before.")
    salt: str | None = Field(description="Null if anything is withheld.")
    hash: str


# An entry as one caller may see it.
class ShownEntry(Entry):
    withheld: list[str] = Field(description="The fields of `old` and `new` that you may not see.")


# The released OpenAPI document has this name, and a client that is made from it has it too.
class Page_ShownEntry_(Page[ShownEntry]):
    resume: str | None = Field(default=None, exclude_if=is_absent, description=RESUME_MEANING)


EntryPage = Page_ShownEntry_


class Bundle(BaseModel):
    """All that is needed to check a finished trial with `lagwise verify`."""

    format: Literal[1]
    design: dict[str, Any]
    seed: str
    later_seeds: list[str] = Field(description="One for each restore from a backup.")
    report: dict[str, Any]
    head: str = Field(description="The hash of the trail's last entry.")
    trail: list[Entry]


class Verification(BaseModel):
    holds: bool
    difference: str | None = Field(description="The first thing that differs. It shows no value.")
    entries: int = Field(description="Trail entries checked.")
    assignments: int = Field(description="Assignments recomputed from the seed.")
    on_trust: int = Field(description="Imported or unchecked assignments, which no seed gave.")
    interims: int = Field(description="Interims recomputed.")
    report: bool = Field(description="Whether the report was recomputed.")
    filed_hashes: int = Field(description="Hashes from elsewhere that the trial was found to have.")
