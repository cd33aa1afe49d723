import json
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
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        # The same as `replace`, in a third of the time.
        return value and datetime.combine(value, value.time(), UTC)

    def result_processor(self, dialect: Dialect, coltype: Any) -> Any:
        if dialect.name != "sqlite":
            return super().result_processor(dialect, coltype)
        # In one step, which takes a fifth of the time.
        return lambda text: text and datetime.fromisoformat(f"{text}Z")


Numbers = tuple[float | None, ...]


class NumberList(TypeDecorator[Numbers]):
    """A few numbers with commas between, in digits that give each back exactly; NULL for none."""

    impl = Text
    cache_ok = True

    @property
    def python_type(self) -> type[Numbers]:
        return tuple

    def process_bind_param(self, value: Numbers | None, dialect: Dialect) -> str | None:
        if not value:
            return None
        return ",".join("nan" if x is None else repr(float(x)).removesuffix(".0") for x in value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Numbers:
        return tuple(None if x == "nan" else float(x) for x in value.split(",")) if value else ()


class JsonText(TypeDecorator[Any]):
    impl = Text
    cache_ok = True

    @property
    def python_type(self) -> type[object]:
        return object

    def process_bind_param(self, value: Any, dialect: Dialect) -> str:
        return json.dumps(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return json.loads(value or "null")
