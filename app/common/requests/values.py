"""Numbers and times, read without guessing."""

import re
from datetime import UTC, date, datetime
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from app.common.limits import MAX_MAGNITUDE

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)


def _check_magnitude(number: float) -> float:
    if abs(number) > MAX_MAGNITUDE:
        raise ValueError(f"Give a number from -{MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}.")
    return number


def _int_if_whole(number: object) -> object:
    # R and pandas write whole numbers as 2.0.
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _parse_time(time: object) -> datetime:
    """Read a time that states its offset from UTC, and give it in UTC."""
    text = time.isoformat() if isinstance(time, datetime) else time
    if not (isinstance(text, str) and _RFC_3339.fullmatch(text.upper())):
        raise ValueError(
            "Give a time with its offset from UTC, such as 2027-03-01T09:30:00Z "
            "or 2027-03-01T09:30:00+01:00."
        )
    try:
        return datetime.fromisoformat(text.upper()).astimezone(UTC)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"No such time exists: {error}.") from error


def _parse_day(day: object) -> date:
    text = day.isoformat() if isinstance(day, date) else day
    if not (isinstance(text, str) and _ISO_DAY.fullmatch(text)):
        raise ValueError("Give a date as year, month and day, such as 2027-03-31.")
    try:
        return date.fromisoformat(text)
    except ValueError as error:
        raise ValueError(f"No such date exists: {error}.") from error


def _parse_time_or_day(given: object) -> datetime | date:
    if isinstance(given, date):
        given = given.isoformat()
    if isinstance(given, str) and len(given) <= len("2027-03-31"):
        return _parse_day(given)
    return _parse_time(given)


Day = Annotated[date, BeforeValidator(_parse_day)]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
BoundedNumber = Annotated[Real, AfterValidator(_check_magnitude)]
Time = Annotated[datetime, BeforeValidator(_parse_time)]
TimeOrDay = Annotated[datetime | date, BeforeValidator(_parse_time_or_day)]

# This lets a whole number be written as 2.0.
# It goes after a field's bounds, so that they still show in the OpenAPI document.
WHOLE = BeforeValidator(_int_if_whole)


def as_numeral(value: object) -> object:
    """Turn a whole number into its numeral, and leave anything else as it is."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    return value
