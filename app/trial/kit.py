"""A coded kit of one arm's treatment, and what a store of kits must be able to do."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date
from typing import Literal, Protocol

KitStatus = Literal["in_stock", "quarantined", "given", "replaced", "damaged"]


@dataclass(slots=True)
class Kit:
    """One kit. Each field is a column of its row."""

    number: int
    """Its place in the order of loading."""
    code: str
    arm: int
    expires_on: date | None
    """The last day on which it can be given."""
    site: str | None
    status: KitStatus = "in_stock"
    participant: str | None = None

    @property
    def is_unused(self) -> bool:
        """Say whether it is still on a shelf, where it can be moved, held back or spoilt."""
        return self.status in ("in_stock", "quarantined")

    @property
    def was_never_given(self) -> bool:
        return self.participant is None

    def is_usable(self, today: date) -> bool:
        return self.status == "in_stock" and is_in_date(self.expires_on, today)

    def give_to(self, participant: str) -> None:
        self.status = "given"
        self.participant = participant


def is_in_date(expires_on: date | None, until: date) -> bool:
    """Say whether a kit with this date of expiry can still be given on the day `until`."""
    return expires_on is None or until <= expires_on


KIT_FIELDS = [field.name for field in fields(Kit)]


class KitStore(Protocol):
    """A trial's kits: in the database for the service, and in memory for a replay."""

    def last_number(self) -> int:
        """Give the number of the last kit to be loaded, or 0 if there is none."""

    def find(self, codes: Sequence[str]) -> list[Kit | None]:
        """Give the kit with each code, or None for a code that was never loaded."""

    def add(self, kits: Sequence[Kit]) -> None: ...

    def save(self, kits: Sequence[Kit]) -> None:
        """Save their sites, statuses, participants and dates of expiry."""

    def usable_count(self, site: str | None, arm: int, today: date) -> int: ...

    def take(self, site: str | None, arm: int, today: date, position: int, holder: str) -> Kit:
        """Give the holder the usable kit at this position, from 0 in the order of loading."""
