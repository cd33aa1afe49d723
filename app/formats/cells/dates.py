"""Reads dates and times. A column's other cells may settle what 03/04/2026 means."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

from app.formats.cells.kinds import BadCell, DateCell
from app.formats.cells.mistakes import excerpt, option_text
from app.formats.cells.options import DateOrder, FileOptions

_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)"
_MONTH_NAME = r"(?P<month_name>[A-Z]{3,9})\.?"
_OPTIONAL_TIME = (
    r"(?:(?:T|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r" ?(?P<am_or_pm>[AP]M)? ?(?P<offset>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)


def _with_optional_time(date_pattern: str) -> re.Pattern[str]:
    return re.compile(date_pattern + _OPTIONAL_TIME, re.ASCII)


# In 03/04/2026 either of the first two parts may be the day.
_AMBIGUOUS_FORM = _with_optional_time(rf"(?P<first>\d\d?)[-/.] ?(?P<middle>\d\d?)[-/.] ?{_YEAR}")
_FORMS = (
    _AMBIGUOUS_FORM,
    # 2026-04-03
    _with_optional_time(rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.]{_DAY}"),
    # 20260403
    _with_optional_time(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"),
    # 3rd April 2026, or 03APR26
    _with_optional_time(rf"{_DAY}(?:ST|ND|RD|TH|\.)?[-/ ]?{_MONTH_NAME}[-/, ]{{0,2}}{_YEAR}"),
    # April 3, 2026
    _with_optional_time(rf"{_MONTH_NAME} {_DAY}(?:ST|ND|RD|TH)?,? {_YEAR}"),
)
_MONTH_NAMES = (
    "JANUARY",
    "FEBRUARY",
    "MARCH",
    "APRIL",
    "MAY",
    "JUNE",
    "JULY",
    "AUGUST",
    "SEPTEMBER",
    "OCTOBER",
    "NOVEMBER",
    "DECEMBER",
)
_FIRST_YEAR = 1901
_LAST_YEAR = 2200
# As in POSIX, the two-digit years run from 1969 to 2068.
_FIRST_SHORT_YEAR = 1969
_ZONE_AFTER_TIME = re.compile(
    r"\d:\d\d\S*(?: [AP]M)? ?(?![AP]M$)\(?([A-Z][^\s)]+)\)?$", re.IGNORECASE
)
_WORD = re.compile(r"[^\W\d_]{3,}")
_ADVICE = "Give a date such as 2026-04-03, or a time such as 2026-04-03 14:30."


class NotADate(BadCell):
    """The cell holds no date, but may be a code for a missing one, as 01-01-2999 is in Castor."""


class Moment(NamedTuple):
    """An instant, or a whole calendar day."""

    at: datetime
    """It is in UTC. For a whole day, it is the day's start."""
    day: date | None
    """It is set only if no time of day was given."""

    @property
    def as_given(self) -> datetime | date:
        return self.day or self.at

    @property
    def within_its_day(self) -> datetime:
        """Give the instant or, for a whole day, the first on it both in its zone and in UTC."""
        if self.day is None:
            return self.at
        return max(self.at, start_of(self.day, UTC))


def zone_of(options: FileOptions) -> tzinfo:
    if options.timezone is None or options.timezone == "UTC":
        return UTC
    return ZoneInfo(options.timezone)


def start_of(day: date, zone: tzinfo) -> datetime:
    """Give the instant, in UTC, at which the day starts in the zone."""
    return datetime.combine(day, time(), zone).astimezone(UTC)


def read_moment(text: str, order: DateOrder | None, zone: tzinfo) -> Moment:
    """Read a date, or a date and time. The zone applies unless the text gives an offset."""
    parts = _split_into_parts(text)
    try:
        day = _calendar_day(parts, order)
        if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
            raise NotADate(f"Give a year from {_FIRST_YEAR} to {_LAST_YEAR}.")
        if parts["hour"] is None:
            return Moment(at=start_of(day, zone), day=day)
        return Moment(at=_instant(day, parts, zone), day=None)
    except BadCell:
        # It is a ValueError too, but has its own message.
        raise
    except ValueError as error:
        read_as = ""
        if order and "first" in parts:
            read_as = f", read {order.replace('_', ' ')}"
        raise BadCell(f"No such date or time exists{read_as}.") from error


def looks_like_a_date(cell: str) -> bool:
    """Say whether the cell is written as a date, whichever part is the day."""
    if isinstance(cell, DateCell):
        return True
    for order in ("day_first", "month_first"):
        with suppress(BadCell):
            read_moment(cell, order, UTC)
            return True
    return False


def date_orders_shown(cells: Iterator[str]) -> Iterator[DateOrder]:
    """Yield the order of each cell that can be read in only one, as 25/04/2026 can."""
    for cell in cells:
        match = _AMBIGUOUS_FORM.fullmatch(" ".join(cell.upper().split()))
        # With a short year, 25/04/26 could also be in the year 2025.
        if match is None or len(match["year"]) != 4:
            continue
        first_may_be_month = int(match["first"]) <= 12
        middle_may_be_month = int(match["middle"]) <= 12
        if middle_may_be_month and not first_may_be_month:
            yield "day_first"
        elif first_may_be_month and not middle_may_be_month:
            yield "month_first"


def month_number(word: str) -> int | None:
    """Give the number of the first month whose English name, in capitals, starts with the word."""
    for number, name in enumerate(_MONTH_NAMES, 1):
        if name.startswith(word):
            return number
    return None


def _split_into_parts(cell: str) -> dict[str, str]:
    """Give the named groups of the first form that the cell fits."""
    text = " ".join(cell.upper().split())
    for form in _FORMS:
        if match := form.fullmatch(text):
            parts = match.groupdict()
            if "month_name" not in parts or month_number(parts["month_name"]):
                return parts
    raise _why_unreadable(" ".join(excerpt(cell).split()))


def _why_unreadable(text: str) -> BadCell:
    if not any(map(str.isdigit, text)):
        return NotADate(_ADVICE)
    zone = _ZONE_AFTER_TIME.search(text)
    if zone and zone[1].upper() not in ("UTC", "GMT"):
        return BadCell(
            f"The time zone {zone[1]!r} is not read. Give its offset, as in +01:00, or remove it "
            f"and set {option_text('timezone', 'Europe/Paris')} or the like."
        )
    before_the_minutes = text.partition(":")[0]
    for word in _WORD.findall(before_the_minutes):
        if not month_number(word.upper()):
            return BadCell(f"{word!r} is not the English name of a month. {_ADVICE}")
    return BadCell(_ADVICE)


def _calendar_day(parts: dict[str, str], order: DateOrder | None) -> date:
    if "month" in parts:
        return date(int(parts["year"]), int(parts["month"]), int(parts["day"]))
    month_is_named = "month_name" in parts
    if month_is_named:
        first = int(parts["day"])
        middle = month_number(parts["month_name"]) or 0
    else:
        first = int(parts["first"])
        middle = int(parts["middle"])
    last = int(parts["year"])
    year_is_short = len(parts["year"]) == 2
    if year_is_short and order == "year_first":
        return date(_full_year(first), middle, last)
    year = _full_year(last) if year_is_short else last
    same_either_way = first == middle and not year_is_short
    if month_is_named or order == "day_first" or same_either_way:
        return date(year, middle, first)
    if order == "month_first":
        return date(year, first, middle)
    possible_orders = list(get_args(DateOrder))
    if not year_is_short:
        possible_orders.remove("year_first")
    remedies = " or ".join(option_text("date_order", name) for name in possible_orders)
    raise BadCell(f"The column does not settle which part is the day. Set {remedies}.")


def _full_year(short_year: int) -> int:
    return _FIRST_SHORT_YEAR + (short_year - _FIRST_SHORT_YEAR) % 100


def _instant(day: date, parts: dict[str, str], zone: tzinfo) -> datetime:
    hour = int(parts["hour"])
    if parts["am_or_pm"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour %= 12
        if parts["am_or_pm"] == "PM":
            hour += 12
    second = parts["second"] or "00"
    fraction = parts["fraction"] or ""
    time_of_day = f"{hour:02}:{parts['minute']}:{second}{fraction}"
    if offset := parts["offset"]:
        if offset.isalpha():
            offset = "Z"
        return datetime.fromisoformat(f"{day}T{time_of_day}{offset}").astimezone(UTC)
    local = datetime.combine(day, time.fromisoformat(time_of_day), zone)
    # The two differ only in an hour that the clocks skipped or repeated.
    if local.utcoffset() != local.replace(fold=1).utcoffset():
        raise BadCell(f"The clocks changed at this time in {zone}. Add its offset, as in +01:00.")
    return local.astimezone(UTC)
