"""A column of dates, whose other cells may settle what 03/04/2026 means."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from app.common.requests.text import choices
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.dates import (
    Moment,
    NotADate,
    date_orders_shown,
    looks_like_a_date,
    read_moment,
    zone_of,
)
from app.formats.cells.kinds import BadCell, DateCell, MonthCell
from app.formats.cells.mistakes import excerpt, option
from app.formats.trial_files.table.columns import naming
from app.formats.trial_files.table.file_table import FileTable


class Dates:
    """Reads the dates of one column."""

    def __init__(self, table: FileTable, name: str, *, by_month: bool = False) -> None:
        """With `by_month`, the caller reads the cells that show only a month."""
        self._table, self._name = table, name
        self._by_month = by_month
        self._missing = missing_codes(table.options)
        self._zone = zone_of(table.options)
        self._shown = set(date_orders_shown(table.column(name)))
        settled = next(iter(self._shown)) if len(self._shown) == 1 else None
        self._order = table.options.date_order or settled
        self._read = lru_cache(_DAYS_REMEMBERED)(read_moment)

    def __call__(self, cell: str) -> Moment | None:
        if code_key(cell) in self._missing:
            return None
        try:
            return self._read(cell, self._order, self._zone)
        except NotADate as error:
            cure = f"If it means no date, set {option('missing', excerpt(cell))}."
            raise BadCell(f"{error} {cure}") from error

    def notices(self) -> Iterator[str]:
        table, name = self._table, self._name
        if self._shown and any(isinstance(cell, DateCell) for cell in table.column(name)):
            yield (
                f"The column {table.headings[name]!r} mixes date cells with dates typed as text. "
                "Check that the spreadsheet has not swapped the day and month in the date cells."
            )
        if any(isinstance(cell, MonthCell) for cell in table.column(name)) and not self._by_month:
            yield (
                f"The column {table.headings[name]!r} has cells that show only a month. Each was "
                "read as the month's first day."
            )
        local_times = (c for c in table.column(name) if ":" in c and not _HAS_OFFSET.search(c))
        if table.options.timezone is None and any(local_times):
            yield (
                f"Times in the column {table.headings[name]!r} were read as UTC. If they are "
                f"local times, set {option('timezone', 'ZONE')}."
            )


def unread_dates(table: FileTable, names: Sequence[str]) -> Iterator[str]:
    """Name the columns of dates that were not read, while one of `names` has no column."""
    lacking = [name for name in names if name not in table and name not in table.chosen]
    if not lacking:
        return
    headings = [
        excerpt(column.name)
        for column in table.unread
        if any(map(looks_like_a_date, column.sample))
    ]
    if headings:
        heading = headings[0] if len(headings) == 1 else "HEADING"
        cures = " or ".join(naming(name, heading) for name in lacking)
        yield f"Columns of dates that were not read: {choices(headings)}. To read one, set {cures}."


_DAYS_REMEMBERED = 4_096


_HAS_OFFSET = re.compile(r"(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$", re.IGNORECASE)
