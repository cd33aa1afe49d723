"""Numbers and times, read without guessing."""

import re
from datetime import UTC, date, datetime
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from app.common.limits import MAX_MAGNITUDE

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII)


def _squarable(number: float) -> float:
    if abs(number) > MAX_MAGNITUDE:
        raise ValueError(f"Give a number from -{MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}.")
    return number


def _whole(number: object) -> object:
    # R and pandas write whole numbers as 2.0.
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _in_utc(time: object) -> datetime:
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


def _day(day: object) -> date:
    text = day.isoformat() if isinstance(day, date) else day
    if not (isinstance(text, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", text, re.ASCII)):
        raise ValueError("Give a date as year, month and day, such as 2027-03-31.")
    try:
        return date.fromisoformat(text)
    except ValueError as error:
        raise ValueError(f"No such date exists: {error}.") from error


def _time_or_day(given: object) -> datetime | date:
    if isinstance(given, date):
        given = given.isoformat()
    if isinstance(given, str) and len(given) <= len("2027-03-31"):
        return _day(given)
    return _in_utc(given)


Day = Annotated[date, BeforeValidator(_day)]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
BoundedNumber = Annotated[Real, AfterValidator(_squarable)]
Time = Annotated[datetime, BeforeValidator(_in_utc)]
TimeOrDay = Annotated[datetime | date, BeforeValidator(_time_or_day)]

# Goes after a field's bounds, so that they still show in the OpenAPI document.
WHOLE = BeforeValidator(_whole)
