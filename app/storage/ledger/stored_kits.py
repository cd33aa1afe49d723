"""A trial's kits in the database."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    bindparam,
    func,
    insert,
    literal_column,
    select,
    update,
)

from app.common.requests.text import fold
from app.storage.db.prepared import Prepared
from app.storage.db.tables import kits
from app.storage.ledger.kit import KIT_FIELDS, Kit

_BATCH = 1_000
_Count = tuple[str, date]

_KITS = select(*kits.c[tuple(KIT_FIELDS)])
_ADD = Prepared(insert(kits))
_SAVE = Prepared(
    update(kits).where(kits.c.key == bindparam("of_key")),
    ("site", "status", "participant", "shelf"),
)
_USABLE = (
    kits.c.shelf == bindparam("shelf"),
    kits.c.expires_on.is_(None) | (kits.c.expires_on >= bindparam("today")),
)
_COUNT = Prepared(select(func.count()).select_from(kits).where(*_USABLE))
_AT = Prepared(
    _KITS.where(*_USABLE)
    .order_by(kits.c.number)
    .limit(literal_column("1"))
    .offset(bindparam("position"))
)
_EXPIRIES = Prepared(
    select(kits.c.expires_on, func.count())
    .where(kits.c.shelf == bindparam("shelf"))
    .group_by(kits.c.expires_on)
)


class StoredKits:
    """For one transaction, in which nothing else changes them."""

    def __init__(self, connection: Connection, trial: str) -> None:
        self._connection, self._trial = connection, trial
        self._counts: dict[_Count, int] = {}
        self._drawn: tuple[Kit, _Count] | None = None
        """The last kit that `usable_at` gave, and the count that it was part of."""

    def last_number(self) -> int:
        query = select(func.max(kits.c.number)).where(kits.c.trial == self._trial)
        return self._connection.scalar(query) or 0

    def find(self, codes: Sequence[str]) -> list[Kit | None]:
        keys, found = list(map(self._key, codes)), dict[str, Kit]()
        for start in range(0, len(keys), _BATCH):
            batch = self._fetch(_KITS.where(kits.c.key.in_(keys[start : start + _BATCH])))
            found |= {self._key(kit.code): kit for kit in batch}
        return list(map(found.get, keys))

    def codes(self) -> Iterable[str]:
        return self._connection.scalars(select(kits.c.code).where(kits.c.trial == self._trial))

    def add(self, new: Sequence[Kit]) -> None:
        rows = [self._row(kit) | {"trial": self._trial, "key": self._key(kit.code)} for kit in new]
        _ADD.run(self._connection, rows)
        self._recount(new)

    def save(self, changed: Sequence[Kit]) -> None:
        rows = [self._row(kit) | {"of_key": self._key(kit.code)} for kit in changed]
        _SAVE.run(self._connection, rows)
        self._recount(changed)

    def usable_count(self, site: str | None, arm: int, today: date) -> int:
        shelf = self._shelf(site, arm)
        if (shelf, today) not in self._counts:
            [[self._counts[shelf, today]]] = _COUNT.all(self._connection, shelf=shelf, today=today)
        return self._counts[shelf, today]

    def usable_at(self, site: str | None, arm: int, today: date, position: int) -> Kit:
        shelf = self._shelf(site, arm)
        [row] = _AT.all(self._connection, shelf=shelf, today=today, position=position)
        self._drawn = Kit(*row), (shelf, today)
        return self._drawn[0]

    def expiries(self, site: str | None, arm: int) -> dict[date | None, int]:
        """How many kits in stock expire on each day."""
        rows = _EXPIRIES.all(self._connection, shelf=self._shelf(site, arm))
        return {row[0]: row[1] for row in rows}

    def in_order(self, *conditions: ColumnElement[bool], after: int = 0) -> Iterator[Kit]:
        query = _KITS.where(kits.c.trial == self._trial, *conditions).order_by(kits.c.number)
        while batch := self._fetch(query.where(kits.c.number > after).limit(_BATCH)):
            yield from batch
            after = batch[-1].number

    def misfiled(self) -> bool:
        """Whether a kit would be missed, or taken for another arm's, where it is looked for."""
        query = _KITS.add_columns(kits.c.key, kits.c.shelf).where(kits.c.trial == self._trial)
        return any(
            (key, shelf) != (self._key((kit := Kit(*fields)).code), self._row(kit)["shelf"])
            for *fields, key, shelf in self._connection.execute(query).all()
        )

    def _recount(self, written: Sequence[Kit]) -> None:
        """Giving the kit just drawn takes one from its shelf. After all else, count afresh."""
        drawn, self._drawn = self._drawn, None
        before, self._counts = self._counts, {}
        if drawn and len(written) == 1 and written[0] is drawn[0] and written[0].status == "given":
            counted = drawn[1]
            self._counts = {
                key: count - (key == counted)
                for key, count in before.items()
                if key[1] == counted[1]
            }

    def _fetch(self, query: Select[*tuple[Any, ...]]) -> list[Kit]:
        return [Kit(*row) for row in self._connection.execute(query)]

    def _key(self, code: str) -> str:
        return f"{self._trial}/{fold(code)}"

    def _shelf(self, site: str | None, arm: int) -> str:
        return f"{self._trial}/{arm}/{site or ''}"

    def _row(self, kit: Kit) -> dict[str, object]:
        shelf = self._shelf(kit.site, kit.arm) if kit.status == "in_stock" else None
        return {name: getattr(kit, name) for name in KIT_FIELDS} | {"shelf": shelf}
