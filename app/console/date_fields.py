"""Reading the answer to a date field."""

from datetime import date, tzinfo

from pydantic import TypeAdapter, ValidationError

from app.common.clock import stamp
from app.common.errors import InvalidInput, Mistake
from app.common.requests.values import Day
from app.console.fields import Values
from app.formats.cells.dates import start_of

_NOT_A_DATE = "Give a date, such as 2027-03-31."
_DAY: TypeAdapter[date] = TypeAdapter(Day)


def day_in(values: Values, field_name: str) -> date | None:
    """Give the day that was typed, or None if the field was left blank."""
    if not values[field_name]:
        return None
    try:
        return _DAY.validate_python(values[field_name])
    except ValidationError as error:
        raise InvalidInput([Mistake((field_name,), _NOT_A_DATE)]) from error


def start_of_day_in(values: Values, field_name: str, zone: tzinfo) -> str | None:
    """Give the time at which the day that was typed begins in this zone, as the API writes it."""
    day = day_in(values, field_name)
    if day is None:
        return None
    try:
        return stamp(start_of(day, zone))
    except OverflowError as error:
        raise InvalidInput([Mistake((field_name,), _NOT_A_DATE)]) from error
