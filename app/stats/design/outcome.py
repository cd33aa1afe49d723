"""A design's outcome: what is measured on each participant, and how arms are compared on it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal, get_args

from pydantic import Field

from app.common.errors import Mistake
from app.common.limits import MAX_DAYS, MAX_PARTICIPANTS, MAX_READOUTS
from app.common.requests.model import Input, hide_default, is_absent, is_empty, peek
from app.common.requests.text import Name, choices, fold
from app.common.requests.values import WHOLE, BoundedNumber
from app.common.wording import listed
from app.stats.design.choices import MeasureName, OutcomeTypeName
from app.stats.design.readout import ReadoutSpec, readout_as_outcome, readout_conflicts
from app.stats.design.values import Levels, OutcomeValue, WholeDays
from app.stats.measures.interface import Measure
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.stats.outcomes.interface import GivenValue, OutcomeType, SingleOutcome
from app.stats.outcomes.ranges import range_conflicts
from app.stats.outcomes.registry import (
    MEASURE_NAMES,
    OUTCOME_TYPES,
    refusal_for_other_types,
    type_named,
)

_SomeDays = Annotated[int, Field(strict=True, ge=1, le=MAX_DAYS), WHOLE]
PlannedEvents = Annotated[int, Field(strict=True, ge=1, le=MAX_PARTICIPANTS), WHOLE]

_FIELDS_OF_SOME_TYPES = list(
    dict.fromkeys(name for kind in OUTCOME_TYPES.values() for name in kind.own_fields)
)

PRIMARY = ""
"""The name that stands for the primary outcome. No name that a user gives is empty."""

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
    levels: Levels | None = Field(
        None, exclude_if=is_absent, description="For `ordinal`: from low to high."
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
    due_after_days: WholeDays | None = Field(
        None,
        exclude_if=is_absent,
        description="The days from randomization to the outcome. After them it is overdue. For a "
        "count or a time to an event, the days for which each person is followed.",
    )
    counts_after_days: WholeDays | None = Field(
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
    planned_events: PlannedEvents | None = Field(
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
    if_missing: OutcomeValue | None = Field(
        None,
        exclude_if=is_absent,
        description="The value that the final analysis gives to someone with no outcome, as in "
        "“missing counts as smoking”. Not for a count or a time to an event.",
    )
    readouts: dict[Name, ReadoutSpec] = Field(
        default_factory=dict,
        max_length=MAX_READOUTS,
        exclude_if=is_empty,
        description="Earlier measurements that foretell the outcome, by a short name. They let "
        "people count before their outcome has come, and never stand in for it.",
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
        yield from readout_conflicts(raw)

    def mistakes_once_valid(self) -> Iterator[Mistake]:
        if self.if_missing is None:
            return
        if not isinstance(self.kind, SingleOutcome):
            detail = "Only a continuous, binary or ordinal outcome has this; remove it."
            yield Mistake(("if_missing",), detail)
        elif value_mistake := self.kind.value_mistake(self.if_missing):
            yield Mistake(("if_missing",), value_mistake)

    @property
    def value_if_missing(self) -> float | None:
        """Its `if_missing`, as a value is stored."""
        return None if self.if_missing is None else self.kind.as_stored(self.if_missing)

    @cached_property
    def readout_outcomes(self) -> dict[str, "OutcomeSpec"]:
        """Each readout as an outcome of its own, in the order in which they are taken."""

        def order(name: str) -> tuple[int, str]:
            return self.readouts[name].due_after_days or 0, fold(name)

        return {
            name: OutcomeSpec.from_stored(readout_as_outcome(dict(self.readouts[name]), dict(self)))
            for name in sorted(self.readouts, key=order)
        }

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


class SecondarySpec(OutcomeSpec):
    """An outcome that is analysed as the primary one is, and that steers and stops nothing."""

    safety: bool = Field(False, strict=True, description="It goes in the table of harms.")

    @classmethod
    def conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        if raw.get("type") == "none":
            yield Mistake(("type",), "A secondary outcome has values. Give another type.")
            return
        only_of_the_primary = ("readouts", "planned_events")
        for name in only_of_the_primary:
            if raw.get(name):
                yield Mistake((name,), "Only the primary outcome has this; remove it.")
        yield from super().conflicts(raw | dict.fromkeys(only_of_the_primary))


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
