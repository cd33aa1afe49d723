"""A scenario's timing in a trialist's own terms: months, recruitment and dropout."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from app.common.errors import Mistake, Place
from app.common.limits import MAX_DAYS
from app.common.requests.model import peek, peek_list
from app.common.requests.values import Real
from app.stats.design.capabilities import Raw

_FIELDS_IN_MONTHS = (
    "outcome_after_months",
    "reporting_lag_months",
    "dropout",
    "known_after_days",
    "follow_up_months",
    "dropout_per_year",
)

Months = Annotated[Real, Field(ge=0, le=1_200)]
Days = Annotated[Real, Field(ge=0, le=MAX_DAYS)]
RecruitmentRate = Annotated[Real, Field(ge=0.01, le=1_000_000)]
Dropout = Annotated[Real, Field(ge=0, lt=1)]


def timing_conflicts(raw: Raw) -> Iterator[Mistake]:
    """Check that a scenario, not yet validated, gives its delays in months or else in stages."""
    if raw.get("recruitment_per_month") is not None:
        return _conflicts_in_months(raw)
    return _conflicts_in_stages(raw)


def _conflicts_in_months(raw: Raw) -> Iterator[Mistake]:
    if raw.get("records") is not None:
        yield Mistake(("recruitment_per_month",), "Records have delays of their own; remove this.")
    for place, stated in [((), raw), *_stated_arms(raw)]:
        if stated.get("dropout") is not None and stated.get("dropout_per_year") is not None:
            yield Mistake((*place, "dropout_per_year"), "Give dropout or this, but not both.")
    for place, arm in _stated_arms(raw):
        for name in ("delay", "delay_if_high"):
            if arm.get(name) is not None:
                yield Mistake((*place, name), "The months give the delays; remove this.")


def _conflicts_in_stages(raw: Raw) -> Iterator[Mistake]:
    if stray := _first_field_in_months(raw):
        field = Mistake(stray, detail="").field
        detail = f"Give the participants a month, which {field} needs."
        yield Mistake(("recruitment_per_month",), detail)
        # Months were probably meant, so the delays in stages are not asked for.
        return
    for place, arm in _stated_arms(raw):
        if arm.get("delay") is None:
            detail = "Give this, or else recruitment_per_month and outcome_after_months."
            yield Mistake((*place, "delay"), detail)


def _first_field_in_months(raw: Raw) -> Place | None:
    """Find a field, of the scenario or of one of its arms, that only a scenario in months has."""
    for name in _FIELDS_IN_MONTHS:
        if raw.get(name) is not None:
            return (name,)
    if raw.get("readouts"):
        return ("readouts",)
    for place, arm in _stated_arms(raw):
        for name in _FIELDS_IN_MONTHS:
            if arm.get(name) is not None:
                return (*place, name)
    return None


def _stated_arms(raw: Raw) -> Iterator[tuple[Place, Raw]]:
    """Give each arm with its place, whether it is stated for everyone or for one stratum."""
    yield from _arms_under(("arms",), raw.get("arms"))
    for position, stratum in enumerate(peek_list(raw, "strata")):
        yield from _arms_under(("strata", position, "arms"), peek(stratum, "arms"))


def _arms_under(place: Place, arms: object) -> Iterator[tuple[Place, Raw]]:
    if not isinstance(arms, dict):
        return
    for name, arm in arms.items():
        if isinstance(arm, dict):
            yield (*place, name), arm
