"""The least and the most that a measurement may be."""

from collections.abc import Iterator

from app.common.errors import Mistake


def range_conflicts(raw: dict[str, object], refusal: str | None) -> Iterator[Mistake]:
    """Of `min` and `max` in input that has not been validated. `refusal` forbids them both."""
    low, high = raw.get("min"), raw.get("max")
    if refusal:
        yield from (Mistake((x,), refusal) for x in ("min", "max") if raw.get(x) is not None)
    elif isinstance(low, int | float) and isinstance(high, int | float) and low >= high:
        yield Mistake(("max",), f"Give a number above min, which is {low}.")


def range_mistake(value: float, least: float | None, most: float | None) -> str | None:
    if (least is None or value >= least) and (most is None or value <= most):
        return None
    bounds = {"at least": least, "at most": most}
    allowed = " and ".join(f"{words} {x:.15g}" for words, x in bounds.items() if x is not None)
    return f"{value:.15g} is out of range: give {allowed}."
