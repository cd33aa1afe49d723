"""The base of every request body: no unknown fields, and all mistakes at once."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self, cast, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from app.common.errors import InvalidInput, Mistake

# These replace pydantic's own messages, by its type of error.
_PLAIN_WORDS = {
    "missing": "This field is required.",
    "string_type": "Give text, in double quotes.",
    "string_unicode": "Give valid Unicode text.",
    "float_type": "Give a number, without quotes.",
    "finite_number": "Give a finite number; NaN and infinity are not allowed.",
    "int_type": "Give a whole number, without quotes.",
    "bool_type": "Give true or false, without quotes.",
    "list_type": "Give a list, in square brackets.",
    "dict_type": "Give a JSON object, in curly brackets.",
    "model_type": "Give a JSON object, in curly brackets.",
    "model_attributes_type": "Give a JSON object, sent as Content-Type: application/json.",
}
# For an error about a bound, these give the bound's name in the error's context, and the message.
_BOUNDS = {
    "greater_than": ("gt", "Give a number above {}."),
    "greater_than_equal": ("ge", "Give {} or more."),
    "less_than": ("lt", "Give a number below {}."),
    "less_than_equal": ("le", "Give {} or less."),
    "too_short": ("min_length", "Give at least {} of these."),
    "too_long": ("max_length", "Give at most {} of these."),
}


def as_mistake(error: Mapping[str, Any]) -> Mistake:
    """Put one of pydantic's errors into plain words."""
    error_type = error["type"]
    # Only the body as a whole can have come with the wrong content type.
    if error_type == "model_attributes_type" and any(step != "body" for step in error["loc"]):
        error_type = "model_type"
    if error_type in _BOUNDS:
        bound_name, message = _BOUNDS[error_type]
        bound = error["ctx"][bound_name]
        detail = message.format(f"{bound:.16g}")
    elif error_type in _PLAIN_WORDS:
        detail = _PLAIN_WORDS[error_type]
    else:
        detail = error["msg"].removeprefix("Value error, ")
    if not detail.endswith("."):
        detail += "."
    place = tuple(step for step in error["loc"] if step != "[key]")
    return Mistake(place, detail)


def peek(raw: object, *path: str, default: object = None) -> object:
    """Give the value at a path in input that has not been validated, and may have any shape."""
    for step in path:
        if isinstance(raw, BaseModel):
            raw = vars(raw)
        if not isinstance(raw, dict) or step not in raw:
            return default
        raw = raw[step]
    return raw


def peek_list(raw: object, *path: str) -> list[object]:
    """Give the list at a path in such input, or an empty one if anything else is there."""
    value = peek(raw, *path)
    return value if isinstance(value, list) else []


def is_absent(value: object) -> bool:
    return value is None


def is_empty(value: object) -> bool:
    return not value


def hide_default(schema: dict[str, Any]) -> None:
    """Keep a default that depends on other fields out of the OpenAPI document.

    A client that is made from the document would send it as if its user had chosen it.
    """
    schema.pop("default", None)


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @classmethod
    def checked(cls, raw: object, context: object = None) -> Self:
        """Validate input that does not come through a route, or raise `InvalidInput`."""
        try:
            return cls.model_validate(raw, context=context)
        except ValidationError as error:
            raise InvalidInput(as_mistake(details) for details in error.errors()) from error

    @classmethod
    def from_stored(cls, fields: Mapping[str, Any]) -> Self:
        """Build the model, with no checks, from fields that were checked when they were stored.

        Today's rules may be stricter than those that they met then.
        """
        annotations = {name: field.annotation for name, field in cls.model_fields.items()}
        values = {name: _build_stored(annotations[name], value) for name, value in fields.items()}
        return cast(Self, cls.model_construct(**values))

    @classmethod
    def with_defaults(cls, raw: dict[str, object]) -> dict[str, object]:
        """Give the raw input, with the defaults that depend on other fields filled in."""
        return raw

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterable[Mistake]:
        """Give the mistakes between fields. It reads raw input, so a bad field hides none."""
        return ()

    def mistakes_once_valid(self) -> Iterable[Mistake]:
        """Give the mistakes that can be judged only when all else is right."""
        return ()

    @model_validator(mode="wrap")
    @classmethod
    def _check_whole(cls, raw: object, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Run the three hooks above around the checks of each field, and raise all mistakes."""
        mistakes = []
        if isinstance(raw, dict):
            raw = cls.with_defaults(raw)
            mistakes = list(cls.conflicts(raw))
        try:
            model = validate(raw)
        except ValidationError as error:
            mistakes = [*cls._field_mistakes(error), *mistakes]
        if not mistakes and isinstance(raw, dict):
            mistakes = list(model.mistakes_once_valid())
        if mistakes:
            errors = [_as_pydantic_error(mistake) for mistake in mistakes]
            raise ValidationError.from_exception_data(cls.__name__, errors)
        return model

    @classmethod
    def _field_mistakes(cls, errors: ValidationError) -> Iterator[Mistake]:
        for error in errors.errors(include_url=False, include_input=False):
            if error["type"] == "extra_forbidden":
                known = ", ".join(cls.model_fields)
                yield Mistake(error["loc"], f"Unknown field. The fields here are: {known}.")
            else:
                yield as_mistake(error)


def _build_stored(annotation: Any, value: Any) -> Any:
    """Give a stored JSON value, with each object that stands for an `Input` made into one."""
    if not isinstance(value, dict | list):
        return value
    container = get_origin(annotation)
    type_arguments = get_args(annotation)
    if container is list:
        item_type = type_arguments[0]
        return [_build_stored(item_type, item) for item in value]
    if container is dict:
        item_type = type_arguments[1]
        return {name: _build_stored(item_type, item) for name, item in dict(value).items()}
    if type_arguments:
        # In `Annotated[X, ...]` and `X | None`, the first argument is X.
        return _build_stored(type_arguments[0], value)
    return annotation.from_stored(value)


def _as_pydantic_error(mistake: Mistake) -> InitErrorDetails:
    error_type = PydanticCustomError("mistake", "{detail}", {"detail": mistake.detail})
    return InitErrorDetails(type=error_type, loc=mistake.place, input=None)
