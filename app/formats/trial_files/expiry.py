"""A kit's date of expiry, which a label often gives as a month."""

import calendar
import re
from collections.abc import Iterator
from datetime import date

from app.formats.cells.dates import month_number
from app.formats.cells.kinds import MonthCell
from app.formats.cells.mistakes import excerpt
from app.formats.trial_files.date_columns import Dates
from app.formats.trial_files.table.file_table import FileTable

EXPIRY = "expires_on"
EXPIRY_HEADING = re.compile(
    r"(kit|pack|lot|batch|drug|imp|product|label|dateof)?"
    r"(exp|expir(y|e|es|ation)|use(by|before|until)|donotuseafter|bestbefore|valid(to|until|thru"
    r"|through)|retest|verfall(sdatum)?|verwendbarbis|(datede)?péremption|(fechade)?caducidad)"
    r"(date|dt|on|month|year)?\W*([(\[].*|[dmy/]{4,})?"
)
_MONTHS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<month>\d\d?) ?[-/. ] ?(?P<year>2\d{3})",
        r"(?P<year>2\d{3}) ?[-/. ] ?(?P<month>\d\d?|[A-Z]{3,9})",
        r"(?P<month>[A-Z]{3,9})\.?[-/, ]{0,2}(?P<year>2\d{3}|[2-6]\d)",
        r"(?P<month>\d\d?)[-/](?P<year>[2-6]\d)",
    )
]


def is_month(cell: str) -> bool:
    return _month_in(cell) is not None


def _month_in(cell: str) -> date | None:
    """Find the first day of the month, if the cell gives a month and no day."""
    if isinstance(cell, MonthCell):
        return date.fromisoformat(cell)
    text = " ".join(cell.upper().split())
    for pattern in _MONTHS:
        fit = pattern.fullmatch(text)
        if fit is None:
            continue
        month = int(fit["month"]) if fit["month"].isdigit() else month_number(fit["month"])
        year = int(fit["year"])
        if year < 100:
            year += 2000
        if month and month <= 12:
            return date(year, month, 1)
    return None


class Expiries:
    """Reads the last day on which each kit may be given."""

    def __init__(self, table: FileTable) -> None:
        self._dates = Dates(table, EXPIRY, by_month=True)
        self._example: date | None = None
        self._heading = table.headings.get(EXPIRY, "")

    def __call__(self, cell: str) -> date | None:
        if month := _month_in(cell):
            _, days = calendar.monthrange(month.year, month.month)
            last_day = month.replace(day=days)
            self._example = self._example or last_day
            return last_day
        moment = self._dates(cell)
        if moment is None:
            return None
        return moment.day or moment.at.date()

    def notices(self) -> Iterator[str]:
        yield from self._dates.notices()
        if self._example:
            yield (
                f"In the column {excerpt(self._heading)!r}, a month with no day was read as its "
                f"last day: {self._example:%B %Y} as {self._example}."
            )
