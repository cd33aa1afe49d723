"""The least and the most that a measurement may be."""

from collections.abc import Iterator

from app.common.errors import Mistake


def range_conflicts(raw: dict[str, object], refusal: str | None) -> Iterator[Mistake]:
    """Check `min` and `max` in input that has not been validated. A `refusal` forbids them both."""
    if refusal:
        for name in ("min", "max"):
            if raw.get(name) is not None:
                yield Mistake((name,), refusal)
        return
    least = raw.get("min")
    most = raw.get("max")
    if isinstance(least, int | float) and isinstance(most, int | float) and least >= most:
        yield Mistake(("max",), f"Give a number above min, which is {least}.")


def range_mistake(value: float, least: float | None, most: float | None) -> str | None:
    """Say that a value is out of range, if it is, and what to give."""
    if (least is None or value >= least) and (most is None or value <= most):
        return None
    limits = []
    if least is not None:
        limits.append(f"at least {least:.15g}")
    if most is not None:
        limits.append(f"at most {most:.15g}")
    return f"{value:.15g} is out of range: give {' and '.join(limits)}."
