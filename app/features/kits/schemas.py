"""The requests and replies of the routes for kits."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.common.errors import Mistake
from app.common.limits import MAX_KITS_AT_ONCE
from app.common.paging import Paging
from app.common.requests.model import Input, peek, peek_list
from app.common.requests.text import Name, repeat_mistakes
from app.common.requests.trial_changes import PRACTICE_MEANING, OptionalReason, RequestWithReason
from app.common.requests.values import Day
from app.formats.cells.options import TableOptions
from app.formats.trial_files.table.unread_columns import ColumnsUsed

CODES_SHOWN = 30
_Codes = Annotated[list[Name], Field(min_length=1, max_length=MAX_KITS_AT_ONCE)]


class NewKit(Input):
    code: Name = Field(description="As on its label.")
    arm: Name
    site: Name | None = Field(None, description="Leave out for a kit that waits at the depot.")
    expires_on: Day | None = Field(None, description="The last day, in UTC, on which it is given.")
    status: Literal["in_stock", "quarantined", "damaged"] = Field(
        "in_stock", description="A kit that is quarantined or damaged is loaded, but not given."
    )


class KitList(OptionalReason):
    kits: list[NewKit] = Field(min_length=1, max_length=MAX_KITS_AT_ONCE)

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        codes = (peek(kit, "code") for kit in peek_list(raw, "kits"))
        for repeat in repeat_mistakes(codes):
            [position] = repeat.place
            yield Mistake(("kits", position, "code"), repeat.detail)


class LoadOptions(Input):
    dry_run: bool = Field(
        False, description="Check the list and show what would happen, but store nothing."
    )


class KitFileOptions(TableOptions, LoadOptions):
    practice: bool | None = Field(None, description=PRACTICE_MEANING)


class KitsAtSite(BaseModel):
    """The new kits of a list that go to one place."""

    site: str | None = Field(description="Null for the depot, or in a trial with no sites.")
    usable: int
    unusable: int = Field(description="Those that are quarantined, damaged or expired.")
    codes: list[str] = Field(description=f"The first {CODES_SHOWN} of them all.")


class KitsAdded(BaseModel):
    loaded: int = Field(description="New kits.")
    unchanged: int = Field(description="Kits that had been loaded already, and stay as they are.")
    updated: int = Field(
        description="Kits that had been loaded already, to which the list gives a missing date of "
        "expiry, a quarantine or damage."
    )
    by_arm: dict[str, int] = Field(description="Of the new ones.")
    by_site: list[KitsAtSite] = Field(description="Where the new ones go.")
    dry_run: bool = Field(description="If true, nothing was stored.")
    notices: list[str]
    columns: ColumnsUsed | None = Field(default=None, description="For a list in a file.")


class KitMove(OptionalReason):
    codes: _Codes
    site: Name | None = Field(description="Where they now are; null for the depot.")


class KitDamage(RequestWithReason):
    codes: _Codes


class KitQuarantine(RequestWithReason):
    codes: _Codes


class KitExpiry(OptionalReason):
    codes: _Codes
    expires_on: Day = Field(description="The last day, in UTC, on which they are given.")


class KitsChanged(BaseModel):
    changed: int
    unchanged: int = Field(description="Kits that were like this already.")
    notices: list[str] = Field(description="What to check, such as a kit that has expired.")


class Replacement(RequestWithReason):
    participant: Name
    kit: Name | None = Field(
        None,
        description="The code of the kit that they have now, unless they have none. Naming it "
        "makes a retry harmless.",
    )


class ReplacedKit(BaseModel):
    participant: str
    kit: str = Field(description="The code of the kit to give.")


class KitOptions(Paging):
    site: Name | None = Field(None, description="Only those at this site.")


class ShownKit(BaseModel):
    code: str
    arm: str
    site: str | None
    expires_on: date | None
    status: Literal["in_stock", "expired", "quarantined", "given", "replaced", "damaged"]
    participant: str | None
