"""Dates and times. A column's other cells may settle what 03/04/2026 means."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

from app.formats.cells.kinds import BadCell, DateCell
from app.formats.cells.mistakes import excerpt, option
from app.formats.cells.options import DateOrder, FileOptions

_CLOCK = (
    r"(?:(?:T|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r" ?(?P<half>[AP]M)? ?(?P<offset>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)
_YEAR, _DAY, _WORD = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)", r"(?P<word>[A-Z]{3,9})\.?"
_EITHER_ORDER, *_ONE_ORDER = (
    re.compile(day + _CLOCK, re.ASCII)
    for day in (
        rf"(?P<one>\d\d?)[-/.] ?(?P<two>\d\d?)[-/.] ?{_YEAR}",
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.]{_DAY}",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY}(?:ST|ND|RD|TH|\.)?[-/ ]?{_WORD}[-/, ]{{0,2}}{_YEAR}",
        rf"{_WORD} {_DAY}(?:ST|ND|RD|TH)?,? {_YEAR}",
    )
)
_MONTHS = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY"),
    *("AUGUST", "SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER"),
)
_FIRST_YEAR, _LAST_YEAR = 1901, 2200
# As in POSIX, the two-digit years run from 1969 to 2068.
_FIRST_SHORT_YEAR = 1969
_ZONE = re.compile(r"\d:\d\d\S*(?: [AP]M)? ?(?![AP]M$)\(?([A-Z][^\s)]+)\)?$", re.IGNORECASE)
_LETTERS = re.compile(r"[^\W\d_]{3,}")
_HOW = "Give a date such as 2026-04-03, or a time such as 2026-04-03 14:30."


class NotADate(BadCell):
    """It may be a code for a missing date, as 01-01-2999 is in Castor."""


class Moment(NamedTuple):
    at: datetime
    """In UTC. For a whole day, its start."""
    day: date | None
    """Set if no time of day was given."""

    @property
    def as_given(self) -> datetime | date:
        return self.day or self.at

    @property
    def within_its_day(self) -> datetime:
        """For a whole day, the first instant that falls on it both in its zone and in UTC."""
        return self.at if self.day is None else max(self.at, start_of(self.day, UTC))


def zone_of(options: FileOptions) -> tzinfo:
    return UTC if options.timezone in (None, "UTC") else ZoneInfo(str(options.timezone))


def start_of(day: date, zone: tzinfo) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(UTC)


def read_moment(text: str, order: DateOrder | None, zone: tzinfo) -> Moment:
    parts = _parts(text)
    try:
        day = _day(parts, order)
        if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
            raise NotADate(f"Give a year from {_FIRST_YEAR} to {_LAST_YEAR}.")
        if parts["hour"] is None:
            return Moment(start_of(day, zone), day)
        return Moment(_instant(day, parts, zone), None)
    except BadCell:
        raise
    except ValueError as error:
        read_as = f", read {order.replace('_', ' ')}" if order and "one" in parts else ""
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


def _parts(cell: str) -> dict[str, str]:
    text = " ".join(cell.upper().split())
    for pattern in (_EITHER_ORDER, *_ONE_ORDER):
        if fit := pattern.fullmatch(text):
            parts = fit.groupdict()
            if "word" not in parts or month_number(parts["word"]):
                return parts
    raise _unreadable(" ".join(excerpt(cell).split()))


def _unreadable(text: str) -> BadCell:
    if not any(map(str.isdigit, text)):
        return NotADate(_HOW)
    if (zone := _ZONE.search(text)) and zone[1].upper() not in ("UTC", "GMT"):
        return BadCell(
            f"The time zone {zone[1]!r} is not read. Give its offset, as in +01:00, or remove it "
            f"and set {option('timezone', 'Europe/Paris')} or the like."
        )
    for word in _LETTERS.findall(text.partition(":")[0]):
        if not month_number(word.upper()):
            return BadCell(f"{word!r} is not the English name of a month. {_HOW}")
    return BadCell(_HOW)


def month_number(word: str) -> int | None:
    return next((number for number, name in enumerate(_MONTHS, 1) if name.startswith(word)), None)


def _day(parts: dict[str, str], order: DateOrder | None) -> date:
    last, short_year = int(parts["year"]), len(parts["year"]) == 2
    if "month" in parts:
        return date(last, int(parts["month"]), int(parts["day"]))
    if "word" in parts:
        first, middle = int(parts["day"]), month_number(parts["word"]) or 0
    else:
        first, middle = int(parts["one"]), int(parts["two"])
    if short_year and order == "year_first":
        return date(_full_year(first), middle, last)
    year = _full_year(last) if short_year else last
    if "word" in parts or order == "day_first" or (first == middle and not short_year):
        return date(year, middle, first)
    if order == "month_first":
        return date(year, first, middle)
    orders = [name for name in get_args(DateOrder) if short_year or name != "year_first"]
    asked = " or ".join(option("date_order", name) for name in orders)
    raise BadCell(f"The column does not settle which part is the day. Set {asked}.")


def _full_year(short: int) -> int:
    return _FIRST_SHORT_YEAR + (short - _FIRST_SHORT_YEAR) % 100


def _instant(day: date, parts: dict[str, str], zone: tzinfo) -> datetime:
    hour = int(parts["hour"])
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if parts["half"] == "PM" else 0)
    clock = f"{hour:02}:{parts['minute']}:{parts['second'] or '00'}{parts['fraction'] or ''}"
    if offset := parts["offset"]:
        offset = "Z" if offset.isalpha() else offset
        return datetime.fromisoformat(f"{day}T{clock}{offset}").astimezone(UTC)
    local = datetime.combine(day, time.fromisoformat(clock), zone)
    if local.utcoffset() != local.replace(fold=1).utcoffset():
        raise BadCell(f"The clocks changed at this time in {zone}. Add its offset, as in +01:00.")
    return local.astimezone(UTC)


def date_orders_shown(cells: Iterator[str]) -> Iterator[DateOrder]:
    for cell in cells:
        fit = _EITHER_ORDER.fullmatch(" ".join(cell.upper().split()))
        # With a short year, 25/04/26 could also be in the year 2025.
        if fit and len(fit["year"]) == 4:
            one, two = int(fit["one"]), int(fit["two"])
            if one > 12 >= two:
                yield "day_first"
            elif two > 12 >= one:
                yield "month_first"
