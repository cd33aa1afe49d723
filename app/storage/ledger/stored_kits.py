"""A trial's kits in the database. A shelf is the kits of one arm that are in stock at one site."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Integer,
    Select,
    bindparam,
    func,
    insert,
    select,
    update,
)

from app.common.requests.text import fold
from app.storage.db.prepared import Prepared
from app.storage.db.tables import kits
from app.storage.ledger.kit_counts import BLOCK_SIZE, KitCounts, Place
from app.trial.kit import KIT_FIELDS, Kit, is_in_date

_KITS_AT_ONCE = 1_000

_KITS = select(*kits.c[tuple(KIT_FIELDS)])
_ADD = Prepared(insert(kits))
_CHANGING_FIELDS = ("site", "status", "participant", "expires_on")
_SAVE = Prepared(
    update(kits).where(kits.c.key == bindparam("of_key")), (*_CHANGING_FIELDS, "shelf")
)

_USABLE_IN_A_BLOCK = Prepared(
    select(kits.c.number, kits.c.code, kits.c.expires_on)
    .where(kits.c.shelf == bindparam("shelf"))
    .where(kits.c.number.between(bindparam("first"), bindparam("last")))
    .where(kits.c.expires_on.is_(None) | (kits.c.expires_on >= bindparam("today")))
    .order_by(kits.c.number)
    .offset(bindparam("skip", type_=Integer))
    .limit(bindparam("most", type_=Integer))
)


class StoredKits:
    """It meets `KitStore`, for one transaction in which nothing else changes the kits.

    Enrolments share a transaction, so the kits that were taken are written together: by `flush`,
    or before anything else is asked of the table. Every change to a kit is made here, and changes
    the shelves' counts with it.
    """

    def __init__(self, connection: Connection, trial: str) -> None:
        self._unflushed = connection
        self._trial = trial
        self._counts = KitCounts(connection, trial)
        self._taken: list[Kit] = []

    @property
    def _connection(self) -> Connection:
        self.flush()
        return self._unflushed

    def flush(self) -> None:
        taken = self._taken
        self._taken = []
        self._write(self._unflushed, taken)
        self._counts.flush()

    def last_number(self) -> int:
        query = select(func.max(kits.c.number)).where(kits.c.trial == self._trial)
        return self._connection.scalar(query) or 0

    def find(self, codes: Sequence[str]) -> list[Kit | None]:
        """Give the kit with each code, or None where there is none."""
        keys = [self._key(code) for code in codes]
        kits_by_key: dict[str, Kit] = {}
        for start in range(0, len(keys), _KITS_AT_ONCE):
            batch = keys[start : start + _KITS_AT_ONCE]
            for kit in self._fetch(_KITS.where(kits.c.key.in_(batch))):
                kits_by_key[self._key(kit.code)] = kit
        return [kits_by_key.get(key) for key in keys]

    def codes(self) -> Iterable[str]:
        return self._connection.scalars(select(kits.c.code).where(kits.c.trial == self._trial))

    def add(self, new: Sequence[Kit]) -> None:
        if not new:
            return
        columns = {name: [getattr(kit, name) for kit in new] for name in KIT_FIELDS}
        columns["trial"] = [self._trial] * len(new)
        columns["key"] = [self._key(kit.code) for kit in new]
        columns["shelf"] = [self._shelf_of(kit) for kit in new]
        _ADD.run_columns(self._connection, columns)
        self._counts.count(self._places(new), 1)

    def save(self, changed: Sequence[Kit]) -> None:
        self._counts.count(self._stored_places(changed), -1)
        self._counts.count(self._places(changed), 1)
        self._write(self._connection, changed)

    def usable_count(self, site: str | None, arm: int, today: date) -> int:
        return sum(
            count for day, count in self.expiries(site, arm).items() if is_in_date(day, today)
        )

    def take(self, site: str | None, arm: int, today: date, position: int, holder: str) -> Kit:
        """Give `holder` the usable kit at this position, counting from 0 in order of loading."""
        shelf = self._shelf_name(site, arm)
        block, position_in_block = self._counts.locate(shelf, today, position)
        kit = self._usable_in_block(site, arm, today, block=block, position=position_in_block)
        kit.give_to(holder)
        self._taken.append(kit)
        self._counts.count([(shelf, kit.expires_on, kit.number)], -1)
        return kit

    def expiries(self, site: str | None, arm: int) -> dict[date, int]:
        """Count the kits on this shelf that expire on each day. `date.max` stands for never."""
        return self._counts.by_day(self._shelf_name(site, arm))

    def in_order(self, *conditions: ColumnElement[bool], after: int = 0) -> Iterator[Kit]:
        """Give the kits that match in order of loading, from after the one numbered `after`."""
        query = _KITS.where(kits.c.trial == self._trial, *conditions).order_by(kits.c.number)
        while batch := self._fetch(query.where(kits.c.number > after).limit(_KITS_AT_ONCE)):
            yield from batch
            after = batch[-1].number

    def by_code(
        self, where: ColumnElement[bool], *, start: str, after: int, limit: int
    ) -> list[Kit]:
        """Give a page of the kits whose codes begin with `start`, in the order of their codes.

        `after` is the number of the last kit on the page before.
        """
        of_trial = kits.c.trial == self._trial
        has_that_start = kits.c.key.startswith(self._key(start), autoescape=True)
        query = _KITS.where(of_trial, where, has_that_start)
        last_key = self._connection.scalar(
            select(kits.c.key).where(of_trial, kits.c.number == after)
        )
        if last_key:
            query = query.where(kits.c.key > last_key)
        return self._fetch(query.order_by(kits.c.key).limit(limit))

    def has_wrong_lookup_keys(self) -> bool:
        """Say whether any kit's key or shelf disagrees with the rest of its row.

        Such a kit would be missed, or be taken for another arm's.
        """
        query = _KITS.add_columns(kits.c.key, kits.c.shelf).where(kits.c.trial == self._trial)
        for *kit_fields, key, shelf in self._connection.execute(query).all():
            kit = Kit(*kit_fields)
            if key != self._key(kit.code) or shelf != self._shelf_of(kit):
                return True
        return False

    def has_counts_of(self, every_kit: Sequence[Kit]) -> bool:
        """Say whether the shelves' stored counts are those of these kits."""
        self.flush()
        return self._counts.are_those_of(self._places(every_kit))

    def _usable_in_block(
        self, site: str | None, arm: int, today: date, *, block: int, position: int
    ) -> Kit:
        """Read the kit at this position among the usable ones of one block of a shelf."""
        first = block * BLOCK_SIZE
        last = first + BLOCK_SIZE - 1
        # The table still shows these as usable, so each may push the wanted kit one row on.
        taken = [
            kit.number
            for kit in self._taken
            if (kit.site, kit.arm) == (site, arm)
            and first <= kit.number <= last
            and is_in_date(kit.expires_on, today)
        ]
        rows = _USABLE_IN_A_BLOCK.all(
            self._unflushed,
            shelf=self._shelf_name(site, arm),
            first=first,
            last=last,
            today=today,
            skip=position,
            most=len(taken) + 1,
        )
        for rows_on, (number, code, expires_on) in enumerate(rows):
            taken_so_far = sum(taken_number <= number for taken_number in taken)
            if rows_on == taken_so_far:
                return Kit(number=number, code=code, arm=arm, expires_on=expires_on, site=site)
        raise LookupError("The counts of kits disagree with the kits. Verify the trial.")

    def _places(self, some_kits: Sequence[Kit]) -> list[Place]:
        """Give the places of those of these kits that are in stock."""
        return [
            (shelf, kit.expires_on, kit.number)
            for kit in some_kits
            if (shelf := self._shelf_of(kit))
        ]

    def _stored_places(self, some_kits: Sequence[Kit]) -> list[Place]:
        """Give the places that the table has for these kits, which a change is about to replace."""
        query = select(kits.c.shelf, kits.c.expires_on, kits.c.number)
        places: list[Place] = []
        for start in range(0, len(some_kits), _KITS_AT_ONCE):
            numbers = [kit.number for kit in some_kits[start : start + _KITS_AT_ONCE]]
            in_batch = query.where(kits.c.trial == self._trial, kits.c.number.in_(numbers))
            rows = self._connection.execute(in_batch).all()
            places += [(shelf, expires_on, number) for shelf, expires_on, number in rows if shelf]
        return places

    def _write(self, connection: Connection, changed: Sequence[Kit]) -> None:
        if not changed:
            return
        columns = {name: [getattr(kit, name) for kit in changed] for name in _CHANGING_FIELDS}
        columns["of_key"] = [self._key(kit.code) for kit in changed]
        columns["shelf"] = [self._shelf_of(kit) for kit in changed]
        _SAVE.run_columns(connection, columns)

    def _fetch(self, query: Select[*tuple[Any, ...]]) -> list[Kit]:
        return [Kit(*row) for row in self._connection.execute(query)]

    def _key(self, code: str) -> str:
        return f"{self._trial}/{fold(code)}"

    def _shelf_name(self, site: str | None, arm: int) -> str:
        return f"{self._trial}/{arm}/{site or ''}"

    def _shelf_of(self, kit: Kit) -> str | None:
        return self._shelf_name(kit.site, kit.arm) if kit.status == "in_stock" else None
