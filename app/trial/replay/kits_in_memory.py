"""A trial's kits in a replay."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from app.common.requests.text import fold
from app.trial.kit import Kit
from app.trial.trail.verification import require

_Shelf = tuple[str | None, int]


class KitsInMemory:
    """It hands out copies, as the database does, so that `save` can tell what has changed."""

    def __init__(self) -> None:
        self.all: list[Kit] = []
        self._numbers: dict[str, int] = {}
        self._shelves: dict[_Shelf, list[int]] = defaultdict(list)
        """The numbers of the kits in stock that had not expired by `_swept`."""
        self._swept, self._expiries = date.min, set[date]()

    def last_number(self) -> int:
        return len(self.all)

    def find(self, codes: Sequence[str]) -> list[Kit | None]:
        numbers = (self._numbers.get(fold(code)) for code in codes)
        return [replace(self.all[number - 1]) if number else None for number in numbers]

    def add(self, kits: Sequence[Kit]) -> None:
        for kit in kits:
            first = self._numbers.setdefault(fold(kit.code), kit.number)
            require(first == kit.number, "a kit's code was loaded before")
            self.all.append(replace(kit))
            self._expiries.add(kit.expires_on or date.max)
            self._shelve(kit)

    def save(self, kits: Sequence[Kit]) -> None:
        for kit in kits:
            if (before := self.all[kit.number - 1]).is_usable(self._swept):
                shelf = self._shelves[before.site, before.arm]
                del shelf[bisect_left(shelf, kit.number)]
            self.all[kit.number - 1] = replace(kit)
            self._expiries.add(kit.expires_on or date.max)
            self._shelve(kit)

    def usable_count(self, site: str | None, arm: int, today: date) -> int:
        return len(self._usable(site, arm, today))

    def take(self, site: str | None, arm: int, today: date, position: int, holder: str) -> Kit:
        kit = self.all[self._usable(site, arm, today).pop(position) - 1]
        kit.give_to(holder)
        return replace(kit)

    def _shelve(self, kit: Kit) -> None:
        if kit.is_usable(self._swept):
            insort(self._shelves[kit.site, kit.arm], kit.number)

    def _usable(self, site: str | None, arm: int, today: date) -> list[int]:
        # Servers' clocks differ, so the day can go back as well.
        (early, late), self._swept = sorted((self._swept, today)), today
        if early < late and any(early <= day < late for day in self._expiries):
            self._shelves.clear()
            for kit in self.all:
                self._shelve(kit)
        return self._shelves[site, arm]
