"""An early readout: a measurement that comes before the outcome, and helps to foretell it."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from app.common.errors import Mistake
from app.common.requests.model import Input, is_absent
from app.common.requests.text import Name, repeat_mistakes
from app.common.requests.values import BoundedNumber
from app.stats.design.capabilities import Raw
from app.stats.design.values import Levels, WholeDays
from app.stats.outcomes.registry import refusal_for_other_types, type_named

READOUT_TYPES = ("continuous", "binary", "ordinal")
"""Only an outcome that comes once can have readouts, or be one."""
PEOPLE_TO_USE_A_READOUT = 10
"""Each arm must have this many people with both it and the outcome. Running trials rely on it."""


class ReadoutSpec(Input):
    """It is like the outcome, unless it gives its own `type`."""

    due_after_days: WholeDays | None = Field(
        None,
        exclude_if=is_absent,
        description="The days from randomization to the readout. Several are taken in this order.",
    )
    counts_after_days: WholeDays | None = Field(
        None,
        exclude_if=is_absent,
        description="An interim leaves a value pending until this many days after randomization.",
    )
    name: Name | None = Field(
        None, exclude_if=is_absent, description="For reports, such as 'Pain at six weeks'."
    )
    type: Literal["continuous", "binary", "ordinal"] | None = Field(None, exclude_if=is_absent)
    better: Literal["lower", "higher"] | None = Field(
        None, exclude_if=is_absent, description="It changes no result."
    )
    levels: Levels | None = Field(
        None, exclude_if=is_absent, description="For `ordinal`: from low to high."
    )
    min: BoundedNumber | None = Field(None, exclude_if=is_absent)
    max: BoundedNumber | None = Field(None, exclude_if=is_absent)
    unit: Name | None = Field(None, exclude_if=is_absent)


def readout_as_outcome(readout: Raw, outcome: Raw) -> Raw:
    """Give a readout's fields as those of an outcome, with what it takes from the real one."""
    own = {name: value for name, value in readout.items() if value is not None}
    inherited = ["type", "better"]
    if "type" not in own:
        inherited += ["levels", "min", "max", "unit"]
    elif (kind := type_named(own["type"])) and "levels" in kind.own_fields:
        inherited.append("levels")
    return {name: outcome[name] for name in inherited if outcome.get(name) is not None} | own


def readout_conflicts(outcome: Raw) -> Iterator[Mistake]:
    """Check the readouts of an outcome that has not been validated."""
    readouts = outcome.get("readouts")
    if not readouts or not isinstance(readouts, dict):
        return
    if outcome.get("type") not in READOUT_TYPES:
        detail = (
            "Only a continuous, binary or ordinal outcome has readouts; remove these. With a count "
            "or a time to an event, everyone counts from their first day anyway."
        )
        yield Mistake(("readouts",), detail)
        return

    for mistake in repeat_mistakes(readouts):
        yield Mistake(("readouts",), mistake.detail)
    for name, readout in readouts.items():
        if isinstance(readout, dict):
            mistakes = [
                *_type_conflicts(readout, outcome),
                *_day_conflicts(readout, outcome, is_alone=len(readouts) == 1),
            ]
            for mistake in mistakes:
                yield mistake.under("readouts", name)


def _type_conflicts(readout: Raw, outcome: Raw) -> Iterator[Mistake]:
    fields = readout_as_outcome(readout, outcome)
    kind = type_named(fields["type"])
    if kind is None or kind.name not in READOUT_TYPES:
        return
    for name in ("levels", "min", "max"):
        if readout.get(name) is not None and name not in kind.own_fields:
            yield Mistake((name,), refusal_for_other_types(name))
    # A mistake in what it only inherits is the outcome's own.
    if any(readout.get(name) is not None for name in ("type", *kind.own_fields)):
        yield from kind.field_conflicts(fields)


def _day_conflicts(readout: Raw, outcome: Raw, *, is_alone: bool) -> Iterator[Mistake]:
    due = readout.get("due_after_days")
    outcome_due = outcome.get("due_after_days")
    if due is None and not is_alone:
        yield Mistake(("due_after_days",), "Give the days, which put the readouts in order.")
    if isinstance(due, int | float) and isinstance(outcome_due, int | float) and due > outcome_due:
        detail = "This is after the outcome is due, so it foretells nothing. Make it secondary."
        yield Mistake(("due_after_days",), detail)
