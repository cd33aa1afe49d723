"""A trial's kits in a replay."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from app.common.requests.text import fold
from app.trial.kit import Kit
from app.trial.trail.verification import require

_SiteAndArm = tuple[str | None, int]


class KitsInMemory:
    """A `KitStore` that hands out copies, as the database does, so `save` can tell what changed."""

    def __init__(self) -> None:
        self.all: list[Kit] = []
        """They are in the order of loading, so kit number 1 comes first."""
        self._numbers_by_code: dict[str, int] = {}
        self._shelves: dict[_SiteAndArm, list[int]] = defaultdict(list)
        """Each shelf has the numbers of the kits that are usable on `_shelf_day`, in order."""
        self._shelf_day = date.min
        self._expiry_days: set[date] = set()

    def last_number(self) -> int:
        return len(self.all)

    def find(self, codes: Sequence[str]) -> list[Kit | None]:
        numbers = (self._numbers_by_code.get(fold(code)) for code in codes)
        return [replace(self.all[number - 1]) if number else None for number in numbers]

    def add(self, kits: Sequence[Kit]) -> None:
        for kit in kits:
            first_with_code = self._numbers_by_code.setdefault(fold(kit.code), kit.number)
            require(first_with_code == kit.number, "a kit's code was loaded before")
            self.all.append(replace(kit))
            self._expiry_days.add(kit.expires_on or date.max)
            self._shelve_if_usable(kit)

    def save(self, kits: Sequence[Kit]) -> None:
        for kit in kits:
            before = self.all[kit.number - 1]
            if before.is_usable(self._shelf_day):
                shelf = self._shelves[before.site, before.arm]
                del shelf[bisect_left(shelf, kit.number)]
            self.all[kit.number - 1] = replace(kit)
            self._expiry_days.add(kit.expires_on or date.max)
            self._shelve_if_usable(kit)

    def usable_count(self, site: str | None, arm: int, today: date) -> int:
        return len(self._shelf(site, arm, today))

    def take(self, site: str | None, arm: int, today: date, position: int, holder: str) -> Kit:
        number = self._shelf(site, arm, today).pop(position)
        kit = self.all[number - 1]
        kit.give_to(holder)
        return replace(kit)

    def _shelve_if_usable(self, kit: Kit) -> None:
        if kit.is_usable(self._shelf_day):
            insort(self._shelves[kit.site, kit.arm], kit.number)

    def _shelf(self, site: str | None, arm: int, today: date) -> list[int]:
        """Give the numbers of the kits of this arm that are usable at this site today."""
        if today != self._shelf_day:
            self._move_to_day(today)
        return self._shelves[site, arm]

    def _move_to_day(self, today: date) -> None:
        """Fill the shelves anew if any kit expires between their day and this one."""
        # Servers' clocks differ, so the day can go back as well.
        earlier = min(self._shelf_day, today)
        later = max(self._shelf_day, today)
        self._shelf_day = today
        if any(earlier <= day < later for day in self._expiry_days):
            self._shelves.clear()
            for kit in self.all:
                self._shelve_if_usable(kit)
