"""Reads a column of dates, whose other cells may settle what 03/04/2026 means."""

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
from app.formats.cells.mistakes import excerpt, option_text
from app.formats.trial_files.table.columns import column_option
from app.formats.trial_files.table.file_table import FileTable

_DATES_CACHED = 4_096
_ENDS_WITH_OFFSET = re.compile(r"(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$", re.IGNORECASE)


class DateReader:
    """Reads the dates of one column, with None for a code that means there is none."""

    def __init__(
        self,
        table: FileTable,
        name: str,
        *,
        caller_reads_months: bool = False,
        lack_means: str = "no date",
    ) -> None:
        """With `caller_reads_months`, cells that show only a month get no notice from here.

        `lack_means` says what a cell with no date is taken to mean.
        """
        self._lack_means = lack_means
        self._table = table
        self._name = name
        self._caller_reads_months = caller_reads_months
        self._missing = missing_codes(table.options)
        self._zone = zone_of(table.options)
        self._orders_shown = set(date_orders_shown(table.whole_column(name)))
        self._order = table.options.date_order
        if self._order is None and len(self._orders_shown) == 1:
            [self._order] = self._orders_shown
        self._read_moment = lru_cache(maxsize=_DATES_CACHED)(read_moment)

    def __call__(self, cell: str) -> Moment | None:
        if code_key(cell) in self._missing:
            return None
        try:
            return self._read_moment(cell, self._order, self._zone)
        except NotADate as error:
            remedy = f"If it means {self._lack_means}, set {option_text('missing', excerpt(cell))}."
            raise BadCell(f"{error} {remedy}") from error

    def notices(self) -> Iterator[str]:
        table = self._table
        if self._name not in table:
            return
        heading = table.headings[self._name]
        if self._orders_shown and self._has_cell_of_kind(DateCell):
            yield (
                f"The column {heading!r} mixes date cells with dates typed as text. "
                "Check that the spreadsheet has not swapped the day and month in the date cells."
            )
        if not self._caller_reads_months and self._has_cell_of_kind(MonthCell):
            yield (
                f"The column {heading!r} has cells that show only a month. Each was "
                "read as the month's first day."
            )
        if table.options.timezone is None and self._has_time_without_offset():
            yield (
                f"Times in the column {heading!r} were read as UTC. If they are "
                f"local times, set {option_text('timezone', 'ZONE')}."
            )

    def _has_cell_of_kind(self, kind: type[str]) -> bool:
        return any(isinstance(cell, kind) for cell in self._table.column(self._name))

    def _has_time_without_offset(self) -> bool:
        times = (cell for cell in self._table.column(self._name) if ":" in cell)
        return any(not _ENDS_WITH_OFFSET.search(time) for time in times)


def unread_date_notices(table: FileTable, names: Sequence[str]) -> Iterator[str]:
    """Name the columns of dates that were not read, while one of `names` has no column."""
    lacking = [name for name in names if name not in table and name not in table.chosen_headings]
    if not lacking:
        return
    headings = []
    for column in table.unread:
        if any(looks_like_a_date(cell) for cell in column.sample):
            headings.append(excerpt(column.name))
    if not headings:
        return
    example = headings[0] if len(headings) == 1 else "HEADING"
    remedies = " or ".join(column_option(name, example) for name in lacking)
    yield f"Columns of dates that were not read: {choices(headings)}. To read one, set {remedies}."
