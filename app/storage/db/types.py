"""Column types that give back the same value from SQLite and from PostgreSQL."""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import DateTime, Dialect, Text, TypeDecorator


class UtcTime(TypeDecorator[datetime]):
    """SQLite drops offsets without a word, so times go in as UTC and come out marked so."""

    impl = DateTime
    cache_ok = True

    @property
    def python_type(self) -> type[datetime]:
        return datetime

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        # This is `value.replace(tzinfo=UTC)`, in a third of the time.
        return datetime.combine(value, value.time(), UTC)

    def result_processor(self, dialect: Dialect, coltype: Any) -> Any:
        if dialect.name == "sqlite":
            return _read_sqlite_time
        return super().result_processor(dialect, coltype)


def _read_sqlite_time(text: str | None) -> datetime | str | None:
    """Parse a time and mark it as UTC in one step, which takes a fifth as long as two."""
    if not text:
        return text
    return datetime.fromisoformat(f"{text}Z")


Numbers = tuple[float | None, ...]


class NumberList(TypeDecorator[Numbers]):
    """A few numbers, kept as text with commas between, in digits that give each back exactly.

    A missing number is kept as "nan", and an empty list as NULL.
    """

    impl = Text
    cache_ok = True

    @property
    def python_type(self) -> type[Numbers]:
        return tuple

    def process_bind_param(self, value: Numbers | None, dialect: Dialect) -> str | None:
        if not value:
            return None
        return ",".join(
            "nan" if number is None else repr(float(number)).removesuffix(".0") for number in value
        )

    def process_result_value(self, value: str | None, dialect: Dialect) -> Numbers:
        if not value:
            return ()
        return tuple(None if text == "nan" else float(text) for text in value.split(","))


class JsonText(TypeDecorator[Any]):
    """Any value that JSON can hold, kept as text. None is written as "null", and not as NULL."""

    impl = Text
    cache_ok = True

    @property
    def python_type(self) -> type[object]:
        return object

    def process_bind_param(self, value: Any, dialect: Dialect) -> str:
        return json.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return json.loads(value or "null")


class RowList(TypeDecorator[tuple[Any, ...]]):
    """A few named tuples of one kind, kept as JSON text. An empty list is kept as NULL."""

    impl = Text
    cache_ok = True

    def __init__(self, row_type: Callable[..., Any]) -> None:
        super().__init__()
        self.row_type = row_type

    @property
    def python_type(self) -> type[tuple[Any, ...]]:
        return tuple

    def process_bind_param(self, value: tuple[Any, ...] | None, dialect: Dialect) -> str | None:
        return json.dumps([row._asdict() for row in value]) if value else None

    def process_result_value(self, value: str | None, dialect: Dialect) -> tuple[Any, ...]:
        if not value:
            return ()
        return tuple(self.row_type(**fields) for fields in json.loads(value))
