"""A design's outcome: what is measured on each participant, and how arms are compared on it."""

from collections.abc import Iterator
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from app.common.errors import Mistake
from app.common.limits import MAX_DAYS, MAX_PARTICIPANTS, MAX_SCALE_LEVELS
from app.common.requests.model import Input, hide_default, is_absent, peek
from app.common.requests.text import Name, choices
from app.common.requests.values import WHOLE, BoundedNumber, as_numeral
from app.common.wording import listed
from app.stats.design.choices import MeasureName, OutcomeTypeName
from app.stats.measures.interface import Measure
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.stats.outcomes.interface import GivenValue, OutcomeType
from app.stats.outcomes.ranges import range_conflicts
from app.stats.outcomes.registry import (
    MEASURE_NAMES,
    OUTCOME_TYPES,
    refusal_for_other_types,
    type_named,
)

_WholeDays = Annotated[int, Field(strict=True, ge=0, le=MAX_DAYS), WHOLE]
_SomeDays = Annotated[int, Field(strict=True, ge=1, le=MAX_DAYS), WHOLE]
_Events = Annotated[int, Field(strict=True, ge=1, le=MAX_PARTICIPANTS), WHOLE]
_Level = Annotated[Name, BeforeValidator(as_numeral)]

_FIELDS_OF_SOME_TYPES = list(
    dict.fromkeys(name for kind in OUTCOME_TYPES.values() for name in kind.own_fields)
)

NO_DAYS = "Only a count or a time to an event has this; remove it."
DAYS_NEEDED = "Give the days from randomization to the event, or else to the last contact."

Better = Literal["lower", "higher", "longer", "shorter"]


class OutcomeSpec(Input):
    """What is measured on each participant."""

    type: OutcomeTypeName = Field(
        description="A `binary` outcome is 0 or 1, and an `ordinal` one is one of its `levels`. A "
        "`count` and a `time_to_event` are reported with their days. With `none` the trial only "
        "randomizes."
    )
    better: Better = Field(
        "lower",
        json_schema_extra=hide_default,
        description="Which values are good for the participant: `longer` or `shorter` for a time "
        "to an event, and otherwise `lower` or `higher`. A continuous or binary outcome may leave "
        "it out if nothing in the design goes by it, and it is then `lower`.",
    )
    measure: MeasureName | None = Field(
        None,
        exclude_if=is_absent,
        description="How arms are compared. The first of each list is the default. Binary: "
        "`risk_difference`, `risk_ratio`, `odds_ratio`, all of a 1. Ordinal: `odds_ratio`, "
        "`win_odds`, both of a better level. Count: `rate_ratio`. Time to an event: "
        "`hazard_ratio`, `risk_difference`, `restricted_mean`.",
    )
    levels: Annotated[list[_Level], Field(min_length=2, max_length=MAX_SCALE_LEVELS)] | None = (
        Field(None, exclude_if=is_absent, description="For `ordinal`: from low to high.")
    )
    min: BoundedNumber | None = Field(
        None, exclude_if=is_absent, description="Smaller values are refused."
    )
    max: BoundedNumber | None = Field(
        None, exclude_if=is_absent, description="Larger values are refused."
    )
    name: Name | None = Field(
        None, exclude_if=is_absent, description="For reports, such as 'Pain at six months'."
    )
    unit: Name | None = Field(None, exclude_if=is_absent, description="Such as 'points'.")
    due_after_days: _WholeDays | None = Field(
        None,
        exclude_if=is_absent,
        description="The days from randomization to the outcome. After them it is overdue. For a "
        "count or a time to an event, the days for which each person is followed.",
    )
    counts_after_days: _WholeDays | None = Field(
        None,
        exclude_if=is_absent,
        description="An interim leaves a value pending until this many days after randomization. "
        "Set it where one result is known sooner than another, as a death is. The final report "
        "counts every value that came in time.",
    )
    horizon_days: _SomeDays | None = Field(
        None,
        exclude_if=is_absent,
        description="For `time_to_event`: the day by which the risk is measured, and up to which "
        "the restricted mean is taken.",
    )
    planned_events: _Events | None = Field(
        None,
        exclude_if=is_absent,
        description="For `time_to_event`: the events, on all arms together, that the trial is "
        "sized for.",
    )
    follow_up: Literal["last_contact", "until_told"] | None = Field(
        None,
        exclude_if=is_absent,
        description="For `time_to_event`; `last_contact` by default. Choose `until_told` if events "
        "are reported at once: an interim then takes each active participant to be free of the "
        "event up to its own time. The final analysis always uses the last contact.",
    )
    contact_every_days: _SomeDays | None = Field(
        None,
        exclude_if=is_absent,
        description="For `count` and `time_to_event`: after this many days with no news, a "
        "participant's follow-up is overdue. 90 by default.",
    )

    @classmethod
    def with_defaults(cls, raw: dict[str, object]) -> dict[str, object]:
        """Write the defaults out, but for the types whose released designs do not have them."""
        kind = type_named(raw.get("type"))
        if kind is None or kind.has_mean or not kind.is_measured:
            return raw
        filled_in = dict(raw)
        if raw.get("measure") is None:
            filled_in["measure"] = kind.measures[0].name
        if "follow_up" in kind.own_fields and raw.get("follow_up") is None:
            filled_in["follow_up"] = "last_contact"
        return filled_in

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        kind = type_named(raw.get("type"))
        if kind is None:
            yield from range_conflicts(raw, refusal=None)
            return
        for name in _FIELDS_OF_SOME_TYPES:
            if raw.get(name) is not None and name not in kind.own_fields:
                yield Mistake((name,), refusal_for_other_types(name))
        yield from _better_conflicts(kind, raw.get("better"))
        yield from _measure_conflicts(kind, raw.get("measure"))
        if kind.is_followed and raw.get("due_after_days") == 0:
            detail = "Give the days for which each person is followed, or remove this."
            yield Mistake(("due_after_days",), detail)
        yield from kind.field_conflicts(raw)

    @property
    def kind(self) -> OutcomeType:
        """Its type, which answers all that differs from one type to another."""
        return OUTCOME_TYPES[self.type](self)

    def mistakes(self, value: GivenValue, days: float | None = None) -> Iterator[Mistake]:
        """Check one participant's value, with its days if the type has them."""
        kind = self.kind
        value_mistake = kind.value_mistake(value)
        if value_mistake:
            yield Mistake(("value",), value_mistake)
        if not isinstance(kind, FollowedOutcome):
            if days is not None:
                yield Mistake(("days",), NO_DAYS)
        elif days is None:
            yield Mistake(("days",), DAYS_NEEDED)
        elif not value_mistake:
            yield from kind.days_mistakes(FollowUp(kind.as_stored(value), days))


def _better_conflicts(kind: type[OutcomeType], better: object) -> Iterator[Mistake]:
    either = listed([repr(choice) for choice in kind.better_choices], "or")
    if better is None and kind.is_measured and not kind.has_mean:
        yield Mistake(("better",), f"Say which values are good: {either}.")
    elif better in get_args(Better) and better not in kind.better_choices:
        yield Mistake(("better",), f"For an outcome of the type {kind.name!r} give {either}.")


def _measure_conflicts(kind: type[OutcomeType], name: object) -> Iterator[Mistake]:
    """Refuse another type's measure. One that no type has is left to the field's own check."""
    if name not in MEASURE_NAMES:
        return
    if not kind.is_measured:
        yield Mistake(("measure",), "A trial with no outcome has no measure; remove this.")
    elif kind.measure_named(name) is None:
        names = choices([measure.name for measure in kind.measures])
        yield Mistake(("measure",), f"An outcome of the type {kind.name!r} has: {names}.")


def stated_measure(raw_outcome: object) -> Measure | None:
    """Give the measure of an outcome that has not been validated, if its type has that measure."""
    kind = type_named(peek(raw_outcome, "type"))
    if kind is None:
        return None
    return kind.measure_named(peek(raw_outcome, "measure"))
