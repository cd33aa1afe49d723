"""The types of the fields that an outcome, a readout and a record share."""

from typing import Annotated

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, ValidationError

from app.common.limits import MAX_DAYS, MAX_SCALE_LEVELS
from app.common.requests.model import as_mistake
from app.common.requests.text import Name
from app.common.requests.values import WHOLE, BoundedNumber, as_numeral
from app.stats.outcomes.interface import GivenValue

WholeDays = Annotated[int, Field(strict=True, ge=0, le=MAX_DAYS), WHOLE]
Levels = Annotated[
    list[Annotated[Name, BeforeValidator(as_numeral)]],
    Field(min_length=2, max_length=MAX_SCALE_LEVELS),
]

_TEXT: TypeAdapter[str] = TypeAdapter(Name)
_NUMBER: TypeAdapter[float] = TypeAdapter(BoundedNumber)


def _number_or_level(value: object) -> GivenValue:
    """Validate one value. A plain union would report a mistake for each of its kinds."""
    try:
        if isinstance(value, str):
            return _TEXT.validate_python(value)
        return _NUMBER.validate_python(value)
    except ValidationError as error:
        raise ValueError(as_mistake(error.errors()[0]).detail) from error


OutcomeValue = Annotated[
    GivenValue, PlainValidator(_number_or_level, json_schema_input_type=float | Name)
]
"""A number, or the text of a level. The design says which it must be."""

OutcomeName = Annotated[
    Name | None,
    Field(description="A readout's or a secondary outcome's name. Leave it out for the primary."),
]
