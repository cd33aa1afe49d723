"""Python values as the API takes them, in a path, a query, a header or a body."""

import json
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any
from urllib.parse import quote


def in_path(name: str) -> str:
    """Quote an id, so that it is one step of a path whatever it holds."""
    if not name.strip():
        raise ValueError("An id cannot be empty.")
    # Unquoted, an id of one or two dots would be read as a step within the path.
    return quote(name, safe="").replace(".", "%2E")


def given(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the fields that are None, so that the service's own defaults hold."""
    return {name: value for name, value in fields.items() if value is not None}


def as_query(query: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value.isoformat() if isinstance(value, date) else value
        for name, value in given(query).items()
    }


def as_json(body: object) -> bytes:
    try:
        return json.dumps(body, default=_as_plain_value, allow_nan=False).encode()
    except ValueError as error:
        raise ValueError(
            f"Nothing was sent: {error}. Leave out an outcome that is missing, and give None for "
            "a baseline value that is not known."
        ) from None


def _as_plain_value(value: object) -> object:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, Mapping):
        return dict(value)
    # The numbers and arrays of numpy and pandas have this method.
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"Nothing was sent: a value of the type {type(value).__name__} is not JSON.")


def as_person_header(person: str) -> bytes:
    if not person.strip() or any(character < " " or character == "\x7f" for character in person):
        raise ValueError("on_behalf_of must name someone, on one line.")
    if person.isascii():
        return person.strip().encode()
    # Some proxies pass only ASCII, so this goes percent-encoded, as RFC 8187 marks it.
    return f"UTF-8''{quote(person.strip())}".encode()
