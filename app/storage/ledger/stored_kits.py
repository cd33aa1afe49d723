"""A trial's kits in the database. A shelf is the kits of one arm that are in stock at one site."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import chain
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    Text,
    bindparam,
    cast,
    func,
    insert,
    literal_column,
    select,
    update,
)

from app.common.requests.text import fold
from app.storage.db.prepared import Prepared
from app.storage.db.tables import kits
from app.trial.kit import KIT_FIELDS, Kit, is_in_date

_KITS_AT_ONCE = 1_000

_KITS = select(*kits.c[tuple(KIT_FIELDS)])
_ADD = Prepared(insert(kits))
_SAVE = Prepared(
    update(kits).where(kits.c.key == bindparam("of_key")),
    ("site", "status", "participant", "expires_on", "shelf"),
)

# A shelf comes as a line of text for each kit, which is several times as quick as a row for each.
# The line is its number, padded so that lines sort as numbers do, and then its code, which as a
# name holds no line break.
_PADDING = 10**9
_PADDED_DIGITS = len(str(_PADDING))
_LINE = cast(kits.c.number + literal_column(str(_PADDING)), Text) + kits.c.code
_LINE_BREAK: Any = literal_column("'\n'")
_ON_A_SHELF = Prepared(
    select(kits.c.expires_on, func.aggregate_strings(_LINE, _LINE_BREAK))
    .where(kits.c.shelf == bindparam("shelf"))
    .group_by(kits.c.expires_on)
)

_Shelf = dict[date | None, list[str]]
"""The lines of a shelf's kits, by their date of expiry."""


class StoredKits:
    """It meets `KitStore`, for one transaction in which nothing else changes the kits.

    Enrolments share a transaction, so each shelf is read once, and the kits that were taken from
    it are written together: by `flush`, or before anything else is asked of the table.
    """

    def __init__(self, connection: Connection, trial: str) -> None:
        self._unflushed = connection
        self._trial = trial
        self._shelves: dict[str, _Shelf] = {}
        self._taken: list[Kit] = []

    @property
    def _connection(self) -> Connection:
        self.flush()
        return self._unflushed

    def flush(self) -> None:
        taken = self._taken
        self._taken = []
        self._write(self._unflushed, taken)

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
        rows = [self._row(kit) | {"trial": self._trial, "key": self._key(kit.code)} for kit in new]
        _ADD.run(self._connection, rows)
        self._shelves = {}

    def save(self, changed: Sequence[Kit]) -> None:
        self._write(self._connection, changed)
        self._shelves = {}

    def usable_count(self, site: str | None, arm: int, today: date) -> int:
        return sum(
            count for day, count in self.expiries(site, arm).items() if is_in_date(day, today)
        )

    def take(self, site: str | None, arm: int, today: date, position: int, holder: str) -> Kit:
        """Give `holder` the usable kit at this position, counting from 0 in order of loading."""
        shelf = self._read_shelf(site, arm)
        usable = {day: lines for day, lines in shelf.items() if is_in_date(day, today)}
        usable_lines = sorted(chain.from_iterable(usable.values()))
        line = usable_lines[position]
        expires_on = next(day for day, lines in usable.items() if line in lines)
        shelf[expires_on].remove(line)
        kit = Kit(
            number=int(line[:_PADDED_DIGITS]) - _PADDING,
            code=line[_PADDED_DIGITS:],
            arm=arm,
            expires_on=expires_on,
            site=site,
        )
        kit.give_to(holder)
        self._taken.append(kit)
        return kit

    def expiries(self, site: str | None, arm: int) -> dict[date | None, int]:
        """Count the kits on this shelf that expire on each day."""
        return {day: len(lines) for day, lines in self._read_shelf(site, arm).items()}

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

    def _read_shelf(self, site: str | None, arm: int) -> _Shelf:
        name = self._shelf_name(site, arm)
        if name not in self._shelves:
            # No flush is needed: every kit that waits for one came from a shelf already read.
            rows = _ON_A_SHELF.all(self._unflushed, shelf=name)
            self._shelves[name] = {expires_on: lines.split("\n") for expires_on, lines in rows}
        return self._shelves[name]

    def _write(self, connection: Connection, changed: Sequence[Kit]) -> None:
        _SAVE.run(connection, [self._row(kit) | {"of_key": self._key(kit.code)} for kit in changed])

    def _fetch(self, query: Select[*tuple[Any, ...]]) -> list[Kit]:
        return [Kit(*row) for row in self._connection.execute(query)]

    def _key(self, code: str) -> str:
        return f"{self._trial}/{fold(code)}"

    def _shelf_name(self, site: str | None, arm: int) -> str:
        return f"{self._trial}/{arm}/{site or ''}"

    def _shelf_of(self, kit: Kit) -> str | None:
        return self._shelf_name(kit.site, kit.arm) if kit.status == "in_stock" else None

    def _row(self, kit: Kit) -> dict[str, object]:
        return {name: getattr(kit, name) for name in KIT_FIELDS} | {"shelf": self._shelf_of(kit)}
