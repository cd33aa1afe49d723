"""Reads a kit's date of expiry, which a label often gives as a month."""

import calendar
import re
from collections.abc import Iterator
from datetime import date

from app.formats.cells.dates import month_number
from app.formats.cells.kinds import MonthCell
from app.formats.cells.mistakes import excerpt
from app.formats.trial_files.date_columns import DateReader
from app.formats.trial_files.table.file_table import FileTable

EXPIRY = "expires_on"
EXPIRY_HEADING = re.compile(
    r"(kit|pack|lot|batch|drug|imp|product|label|dateof)?"
    r"(exp|expir(y|e|es|ation)|use(by|before|until)|donotuseafter|bestbefore|valid(to|until|thru"
    r"|through)|retest|verfall(sdatum)?|verwendbarbis|(datede)?péremption|(fechade)?caducidad)"
    r"(date|dt|on|month|year)?\W*([(\[].*|[dmy/]{4,})?"
)
_MONTH_FORMS = (
    # 05/2029
    re.compile(r"(?P<month>\d\d?) ?[-/. ] ?(?P<year>2\d{3})", re.ASCII),
    # 2029-05, or 2029 MAY
    re.compile(r"(?P<year>2\d{3}) ?[-/. ] ?(?P<month>\d\d?|[A-Z]{3,9})", re.ASCII),
    # MAY 2029, or MAY-29
    re.compile(r"(?P<month>[A-Z]{3,9})\.?[-/, ]{0,2}(?P<year>2\d{3}|[2-6]\d)", re.ASCII),
    # 05/29
    re.compile(r"(?P<month>\d\d?)[-/](?P<year>[2-6]\d)", re.ASCII),
)


def is_month(cell: str) -> bool:
    return _read_month(cell) is not None


def _read_month(cell: str) -> date | None:
    """Find the first day of the month, if the cell gives a month and no day."""
    if isinstance(cell, MonthCell):
        return date.fromisoformat(cell)
    text = " ".join(cell.upper().split())
    for form in _MONTH_FORMS:
        match = form.fullmatch(text)
        if match is None:
            continue
        month = int(match["month"]) if match["month"].isdigit() else month_number(match["month"])
        year = int(match["year"])
        if year < 100:
            year += 2000
        if month and month <= 12:
            return date(year, month, 1)
    return None


class ExpiryReader:
    """Reads the last day on which each kit may be given."""

    def __init__(self, table: FileTable) -> None:
        self._dates = DateReader(table, EXPIRY, caller_reads_months=True)
        self._heading = table.headings.get(EXPIRY, "")
        self._month_end_example: date | None = None

    def __call__(self, cell: str) -> date | None:
        if month := _read_month(cell):
            _, days_in_month = calendar.monthrange(month.year, month.month)
            month_end = month.replace(day=days_in_month)
            if self._month_end_example is None:
                self._month_end_example = month_end
            return month_end
        moment = self._dates(cell)
        if moment is None:
            return None
        return moment.day or moment.at.date()

    def notices(self) -> Iterator[str]:
        yield from self._dates.notices()
        if example := self._month_end_example:
            yield (
                f"In the column {excerpt(self._heading)!r}, a month with no day was read as its "
                f"last day: {example:%B %Y} as {example}."
            )
