"""How many kits are on each shelf, by date of expiry and by block of kit numbers.

With these counts a draw finds the block that holds its kit, and reads only that block.
"""

import struct
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, delete, insert, select, update

from app.storage.db.many_rows import MANY_ROWS
from app.storage.db.prepared import Prepared
from app.storage.db.tables import kit_counts

# The stored counts depend on these two, so to change either needs a migration.
BLOCK_SIZE = 512
_PACKED_COUNT = np.dtype("<u2")

# From this many shelves on, one query for all of a trial's is quicker than one for each.
_MANY_SHELVES = 10

_OF_TRIAL = select(kit_counts.c.shelf, kit_counts.c.last_day, kit_counts.c.by_block).where(
    kit_counts.c.trial == bindparam("trial")
)
_ALL_SHELVES = Prepared(_OF_TRIAL)
_ONE_SHELF = Prepared(_OF_TRIAL.where(kit_counts.c.shelf == bindparam("shelf")))
_IS_THE_ROW = (
    kit_counts.c.trial == bindparam("of_trial"),
    kit_counts.c.shelf == bindparam("of_shelf"),
    kit_counts.c.last_day == bindparam("of_day"),
)
_ADD = Prepared(insert(kit_counts))
_SAVE = Prepared(update(kit_counts).where(*_IS_THE_ROW), ("by_block",))

Place = tuple[str, date | None, int]
"""The shelf of a kit that is in stock, its date of expiry and its number."""

_Packed = dict[date, bytes]
"""A shelf's counts as they are stored, by the last day on which the kits can be given."""


class _Totals(NamedTuple):
    by_day: dict[date, int]
    by_day_and_block: NDArray[np.uint16]
    """Its rows are in the order of `by_day`."""


class KitCounts:
    """A trial's counts, for one transaction. `flush` writes those that have changed."""

    def __init__(self, connection: Connection, trial: str) -> None:
        self._connection = connection
        self._trial = trial
        self._stored: dict[str, _Packed] = {}
        self._current: dict[str, _Packed] = {}
        self._totals: dict[str, _Totals] = {}
        self._changed: set[tuple[str, date]] = set()

    def by_day(self, shelf: str) -> dict[date, int]:
        """Count the shelf's kits by their last day. It is `date.max` if they do not expire."""
        return self._totals_of(shelf).by_day

    def locate(self, shelf: str, today: date, position: int) -> tuple[int, int]:
        """Give the block that has the usable kit at this position, and its position there."""
        totals = self._totals_of(shelf)
        is_in_date = [today <= last_day for last_day in totals.by_day]
        usable = totals.by_day_and_block[is_in_date].sum(axis=0, dtype=np.intp)
        block = int(usable.cumsum().searchsorted(position, side="right"))
        return block, position - int(usable[:block].sum())

    def count(self, places: Iterable[Place], change: int) -> None:
        """Add kits to the counts if `change` is 1, or take them off if -1."""
        blocks_by_row = _blocks_by_row(places)
        self._read({shelf for shelf, _ in blocks_by_row})
        for (shelf, last_day), blocks in blocks_by_row.items():
            rows = self._current[shelf]
            rows[last_day] = _with_change(rows.get(last_day, b""), blocks, change)
            self._totals.pop(shelf, None)
            self._changed.add((shelf, last_day))

    def flush(self) -> None:
        added: list[Mapping[str, object]] = []
        saved: list[Mapping[str, object]] = []
        emptied: list[Mapping[str, object]] = []
        for shelf, last_day in self._changed:
            packed = self._current[shelf][last_day]
            was_stored = bool(self._stored[shelf].get(last_day))
            row = {"of_trial": self._trial, "of_shelf": shelf, "of_day": last_day}
            if was_stored and packed:
                saved.append(row | {"by_block": packed})
            elif was_stored:
                emptied.append(row)
            elif packed:
                added.append(
                    {"trial": self._trial, "shelf": shelf, "last_day": last_day, "by_block": packed}
                )
            self._stored[shelf][last_day] = packed
        self._changed = set()
        _ADD.run(self._connection, added)
        # From MANY_ROWS on, an update goes to PostgreSQL as JSON, which cannot carry bytes.
        at_once = MANY_ROWS - 1
        for start in range(0, len(saved), at_once):
            _SAVE.run(self._connection, saved[start : start + at_once])
        if emptied:
            self._connection.execute(delete(kit_counts).where(*_IS_THE_ROW), emptied)

    def are_those_of(self, places: Iterable[Place]) -> bool:
        """Say whether the stored counts are those of exactly these kits."""
        rows = _ALL_SHELVES.rows(self._connection, trial=self._trial)
        stored = {(shelf, last_day): packed for shelf, last_day, packed in rows}
        blocks_by_row = _blocks_by_row(places)
        return stored == {
            row: _with_change(b"", blocks, 1) for row, blocks in blocks_by_row.items()
        }

    def _totals_of(self, shelf: str) -> _Totals:
        if shelf not in self._totals:
            self._read([shelf])
            rows = self._current[shelf]
            width = max(map(len, rows.values()), default=0)
            padded = b"".join(packed.ljust(width, b"\0") for packed in rows.values())
            shape = (len(rows), width // _PACKED_COUNT.itemsize)
            counts = np.frombuffer(padded, _PACKED_COUNT).reshape(shape)
            by_day = dict(zip(rows, counts.sum(axis=1).tolist(), strict=True))
            self._totals[shelf] = _Totals(by_day, counts)
        return self._totals[shelf]

    def _read(self, shelves: Collection[str]) -> None:
        """Read the counts of those shelves that have not been read yet."""
        unread: dict[str, _Packed] = {shelf: {} for shelf in shelves if shelf not in self._stored}
        rows = []
        if len(unread) >= _MANY_SHELVES:
            rows = _ALL_SHELVES.all(self._connection, trial=self._trial)
        else:
            for shelf in unread:
                rows += _ONE_SHELF.all(self._connection, trial=self._trial, shelf=shelf)
        for shelf, last_day, packed in rows:
            if shelf in unread:
                unread[shelf][last_day] = packed
        for shelf, packed_by_day in unread.items():
            self._stored[shelf] = packed_by_day
            self._current[shelf] = dict(packed_by_day)


def _blocks_by_row(places: Iterable[Place]) -> dict[tuple[str, date], list[int]]:
    """List the block of each kit, under its shelf and its last day."""
    blocks = defaultdict(list)
    for shelf, expires_on, number in places:
        blocks[shelf, expires_on or date.max].append(number // BLOCK_SIZE)
    return blocks


def _with_change(packed: bytes, blocks: list[int], change: int) -> bytes:
    """Change the count of each of these blocks. The result ends at the last block with a kit."""
    counts = list(struct.unpack(f"<{len(packed) // _PACKED_COUNT.itemsize}H", packed))
    counts += [0] * (max(blocks) + 1 - len(counts))
    for block in blocks:
        counts[block] += change
    while counts and not counts[-1]:
        counts.pop()
    return struct.pack(f"<{len(counts)}H", *counts)
