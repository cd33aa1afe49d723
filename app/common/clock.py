"""The one place that reads the time, and the one way to write it."""

from datetime import UTC, datetime
from typing import overload


def now() -> datetime:
    return datetime.now(UTC)


@overload
def stamp(time: datetime) -> str: ...
@overload
def stamp(time: None) -> None: ...
def stamp(time: datetime | None) -> str | None:
    """Write a UTC time in the form of RFC 3339, as replies and the audit trail show it."""
    return time.isoformat().replace("+00:00", "Z") if time else None
