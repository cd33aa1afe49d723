"""A trial's kits in the database."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    bindparam,
    exists,
    func,
    insert,
    select,
    update,
)

from app.common.requests.text import fold
from app.storage.db.prepared import Prepared
from app.storage.db.tables import kits
from app.storage.ledger.kit import KIT_FIELDS, Kit

_BATCH = 1_000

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
_ANY = Prepared(select(exists().where(*_USABLE)))
_AT = _KITS.where(*_USABLE).order_by(kits.c.number).limit(1).offset(bindparam("position"))


class StoredKits:
    def __init__(self, connection: Callable[[], Connection], trial: str) -> None:
        self._connection, self._trial = connection, trial

    def last_number(self) -> int:
        query = select(func.max(kits.c.number)).where(kits.c.trial == self._trial)
        return self._connection().scalar(query) or 0

    def find(self, codes: Sequence[str]) -> list[Kit | None]:
        keys, found = list(map(self._key, codes)), dict[str, Kit]()
        for start in range(0, len(keys), _BATCH):
            batch = self._fetch(_KITS.where(kits.c.key.in_(keys[start : start + _BATCH])))
            found |= {self._key(kit.code): kit for kit in batch}
        return list(map(found.get, keys))

    def codes(self) -> Iterable[str]:
        return self._connection().scalars(select(kits.c.code).where(kits.c.trial == self._trial))

    def add(self, new: Sequence[Kit]) -> None:
        rows = [self._row(kit) | {"trial": self._trial, "key": self._key(kit.code)} for kit in new]
        _ADD.run(self._connection(), rows)

    def save(self, changed: Sequence[Kit]) -> None:
        rows = [self._row(kit) | {"of_key": self._key(kit.code)} for kit in changed]
        _SAVE.run(self._connection(), rows)

    def has_usable(self, site: str | None, arm: int, today: date) -> bool:
        [[found]] = _ANY.all(self._connection(), shelf=self._shelf(site, arm), today=today)
        return bool(found)

    def usable_count(self, site: str | None, arm: int, today: date) -> int:
        [[count]] = _COUNT.all(self._connection(), shelf=self._shelf(site, arm), today=today)
        return int(count)

    def usable_at(self, site: str | None, arm: int, today: date, position: int) -> Kit:
        where = {"shelf": self._shelf(site, arm), "today": today, "position": position}
        return Kit(*self._connection().execute(_AT, where).one())

    def expiries(self, site: str | None, arm: int) -> dict[date | None, int]:
        """How many kits in stock expire on each day."""
        query = select(kits.c.expires_on, func.count()).group_by(kits.c.expires_on)
        rows = self._connection().execute(query.where(kits.c.shelf == self._shelf(site, arm)))
        return dict(rows.all())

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
            for *fields, key, shelf in self._connection().execute(query).all()
        )

    def _fetch(self, query: Select[*tuple[Any, ...]]) -> list[Kit]:
        return [Kit(*row) for row in self._connection().execute(query)]

    def _key(self, code: str) -> str:
        return f"{self._trial}/{fold(code)}"

    def _shelf(self, site: str | None, arm: int) -> str:
        return f"{self._trial}/{arm}/{site or ''}"

    def _row(self, kit: Kit) -> dict[str, object]:
        shelf = self._shelf(kit.site, kit.arm) if kit.status == "in_stock" else None
        return {name: getattr(kit, name) for name in KIT_FIELDS} | {"shelf": shelf}
